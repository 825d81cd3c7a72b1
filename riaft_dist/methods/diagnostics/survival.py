"""Kaplan-Meier curves, and how far the model's own curves lie from them."""

from typing import NamedTuple
from warnings import catch_warnings

import numpy as np

from riaft_dist.base.records import Record
from riaft_dist.base.types import Array
from riaft_dist.data.cohort import Cohort

MAX_GAP = 0.03
_FOLLOWED = 0.1  # of an arm; later, its Kaplan-Meier curve is too uncertain to compare with


class Curves(NamedTuple):
    """Each arm's Kaplan-Meier curve, with its limits and its numbers at risk: (arms, times).

    They are on a grid, which keeps the patients' own times out of the report.
    """

    times: Array  # (times,)
    survival: Array  # NaN after an arm's last patient
    lower: Array
    upper: Array
    at_risk: Array


class Calibration(Record):
    """One arm's largest gap between its fitted survival and Kaplan-Meier's."""

    arm: str
    gap: float
    time: float
    misfit: bool


def time_grid(cohort: Cohort, horizon: float | None) -> Array:
    """Make a grid of times from 0 to the end of follow-up, leaving out a long thin tail.

    Every 20th time is round.
    """
    typical, late = np.quantile(cohort.outcome.time, [0.9, 0.99])
    end = max(min(late, 2 * typical), min(horizon or 0, cohort.outcome.last_time))
    unit = 10.0 ** np.floor(np.log10(end / 6))
    step = min(unit * m for m in (1, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 10, 15) if 6 * unit * m >= end)
    return np.arange(121) * step / 20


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
        at_risk[arm] = outcome.size - np.searchsorted(np.sort(outcome.time), times)
    return Curves(times, survival, lower, upper, at_risk)


def calibration(
    arms: tuple[str, ...], curves: Curves, fitted: Array, warnings: list[str]
) -> list[Calibration]:
    """Each arm's largest gap between the fitted survival (arms, times) and Kaplan-Meier's."""
    followed = curves.at_risk >= _FOLLOWED * curves.at_risk[:, :1]
    gaps = np.where(followed, np.nan_to_num(fitted - curves.survival), 0)
    # Three standard errors, since the largest of many gaps is taken; and a few patients' worth.
    chance = np.nan_to_num(curves.upper - curves.lower) / 3.92 * 3 + 3 / curves.at_risk[:, :1]
    rows = [
        Calibration(
            arm=arm,
            gap=float(gap[np.abs(gap).argmax()]),
            time=float(curves.times[np.abs(gap).argmax()]),
            misfit=bool((np.abs(gap) > np.maximum(MAX_GAP, noise)).any()),
        )
        for arm, gap, noise in zip(arms, gaps, chance, strict=True)
    ]
    if misfits := [row for row in rows if row.misfit]:
        worst = max(misfits, key=lambda row: abs(row.gap))
        warnings.append(
            f"Fitted survival differs from Kaplan-Meier by {worst.gap:+.3f} in arm "
            f"{worst.arm!r} at time {worst.time:.4g}: the model may not follow these times, "
            "or censoring may depend on the covariates. Look at the fit in the report, and choose "
            "a --horizon where the curves agree before you quote survival or RMST."
        )
    return rows
