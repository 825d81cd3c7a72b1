"""The observed curves, and how far the model's own curves lie from them."""

from collections.abc import Sequence
from typing import NamedTuple
from warnings import catch_warnings

import numpy as np

from riaft_dist.base.records import Record
from riaft_dist.base.settings import Settings
from riaft_dist.base.types import Array
from riaft_dist.data.cohort import Cohort
from riaft_dist.methods.diagnostics.product_limit import product_limit

MAX_GAP = 0.03
_CURVES = ("survival", "incidence", "competing_incidence")
_FOLLOWED = 0.1  # of an arm; later, its Kaplan-Meier curve is too uncertain to compare with


class Curves(NamedTuple):
    """Each arm's nonparametric curve, with its limits and its numbers at risk: (arms, times).

    They are on a grid, which keeps the patients' own times out of the report.
    """

    times: Array  # (times,)
    estimate: Array  # NaN after an arm's last patient
    lower: Array
    upper: Array
    at_risk: Array


class AtRisk(NamedTuple):
    times: Array  # round ones, up to the horizon
    counts: Array  # (arms, times)


class Calibration(Record):
    """One arm's largest gap between a fitted curve and the nonparametric one."""

    arm: str
    gap: float
    time: float
    misfit: bool
    scale: str = "survival"


def time_grid(cohort: Cohort, horizon: float | None, origin: float = 0.0) -> Array:
    """Make a grid of times since the origin, to the end of follow-up less a long thin tail.

    Every 20th time is round.
    """
    time = cohort.outcome.time
    typical, late = np.quantile(time[time > origin] - origin, [0.9, 0.99])
    end = max(min(late, 2 * typical), min(horizon or 0, cohort.outcome.last_time) - origin)
    return np.arange(121) * _round_sixth(end) / 20


def at_risk_until(cohort: Cohort, horizon: float, origin: float) -> AtRisk:
    """Count each arm's patients at round times from the origin, and at the horizon."""
    step = _round_sixth(horizon - origin)
    times = np.append(np.arange(origin, horizon - step / 2, step).round(10), horizon)
    return AtRisk(times, np.array([own.at_risk(times) for own in cohort.outcomes_by_arm()], float))


def _round_sixth(length: float) -> float:
    unit = 10.0 ** np.floor(np.log10(length / 6))
    steps = (1, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 10, 15)
    return float(min(unit * m for m in steps if 6 * unit * m >= length))


def observed_curves(cohort: Cohort, times: Array, origin: float) -> list[Curves]:
    """Estimate each arm's survival, and then any incidences, at these times since the origin."""
    if cohort.outcome.is_ordinary:
        return [kaplan_meier(cohort, times)]
    outcome, found, at_risk = cohort.outcome.from_landmark(origin), [], []
    for arm, recorded in enumerate(cohort.outcomes_by_arm()):
        own = outcome.among(cohort.arm == arm)
        found.append(np.where(times > own.last_time, np.nan, product_limit(own, times)))
        at_risk.append(recorded.at_risk(origin + times))
    curves = np.transpose(found, (2, 1, 0, 3))[: 1 if outcome.competing is None else None]
    return [Curves._make([origin + times, *parts, np.array(at_risk, float)]) for parts in curves]


def estimator_name(settings: Settings) -> str:
    """Name the nonparametric estimate of this kind of outcome."""
    if settings.time_lower:
        return "Turnbull"
    return "Aalen-Johansen" if settings.competing else "Kaplan-Meier"


def kaplan_meier(cohort: Cohort, times: Array) -> Curves:
    """Estimate each arm's Kaplan-Meier curve, with Greenwood's pointwise 95% limits."""
    from scipy import stats  # slow to import

    survival, lower, upper, at_risk = np.empty((4, cohort.arm.max() + 1, times.size))
    for arm, outcome in enumerate(cohort.outcomes_by_arm()):
        curve = stats.ecdf(stats.CensoredData.right_censored(outcome.time, ~outcome.event)).sf
        with catch_warnings(action="ignore"):  # the limits are undefined at survival 0
            limits = curve.confidence_interval()
        for values, part in ((survival, curve), (lower, limits.low), (upper, limits.high)):
            values[arm] = np.where(times > outcome.last_time, np.nan, part.evaluate(times))
        at_risk[arm] = outcome.at_risk(times)
    return Curves(times, survival, lower, upper, at_risk)


def calibration(
    arms: tuple[str, ...],
    observed: Sequence[Curves],
    fitted: Array,
    warnings: list[str],
    estimator: str = "Kaplan-Meier",
) -> list[Calibration]:
    """Find each arm's largest gap on each curve. `fitted` is (curves, arms, times)."""
    rows = []
    for scale, curves, own in zip(_CURVES, observed, fitted, strict=False):
        most = curves.at_risk.max(axis=1, keepdims=True)
        gaps = np.where(curves.at_risk >= _FOLLOWED * most, np.nan_to_num(own - curves.estimate), 0)
        # Three standard errors, since the largest of many gaps is taken; and a few patients' worth.
        chance = np.nan_to_num(curves.upper - curves.lower) / 3.92 * 3 + 3 / most.clip(1)
        rows += [
            Calibration(
                arm=arm,
                gap=float(gap[np.abs(gap).argmax()]),
                time=float(curves.times[np.abs(gap).argmax()]),
                misfit=bool((np.abs(gap) > np.maximum(MAX_GAP, noise)).any()),
                scale=scale,
            )
            for arm, gap, noise in zip(arms, gaps, chance, strict=True)
        ]
    if misfits := [row for row in rows if row.misfit]:
        worst = max(misfits, key=lambda row: abs(row.gap))
        warnings.append(
            f"Fitted {worst.scale.replace('_', ' ')} differs from {estimator} by {worst.gap:+.3f} "
            f"in arm {worst.arm!r} at time {worst.time:.4g}: the model may not follow these times, "
            "or censoring may depend on the covariates. Look at the fit in the report, and choose "
            "a --horizon where the curves agree before you quote survival or RMST."
        )
    return rows
