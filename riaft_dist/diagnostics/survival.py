"""Kaplan-Meier curves, and how far the model's own curves lie from them."""

from typing import Any, NamedTuple
from warnings import catch_warnings

import numpy as np

from riaft_dist.data.cohort import Cohort
from riaft_dist.sampler.state import Array

MAX_GAP = 0.03
_FOLLOWED = 0.1  # of an arm; later, its Kaplan-Meier curve is too uncertain to compare with


class Curves(NamedTuple):
    """On a grid, which keeps the patients' own times out of the report. Each is (arms, times)."""

    times: Array  # (times,)
    survival: Array  # NaN after an arm's last patient
    lower: Array
    upper: Array
    at_risk: Array


def time_grid(cohort: Cohort, horizon: float | None) -> Array:
    """From 0 to the end of follow-up, leaving out a long thin tail. Every 20th time is round."""
    typical, late = np.quantile(cohort.time, [0.9, 0.99])
    end = max(min(late, 2 * typical), min(horizon or 0, cohort.time.max()))
    unit = 10.0 ** np.floor(np.log10(end / 6))
    step = min(unit * m for m in (1, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 10, 15) if 6 * unit * m >= end)
    return np.arange(121) * step / 20


def kaplan_meier(cohort: Cohort, times: Array) -> Curves:
    """With Greenwood's pointwise 95% limits."""
    from scipy import stats  # slow to import

    curves = np.empty((4, cohort.arm.max() + 1, times.size))
    for arm in range(curves.shape[1]):
        time, event = cohort.time[cohort.arm == arm], cohort.event[cohort.arm == arm]
        curve = stats.ecdf(stats.CensoredData.right_censored(time, ~event)).sf
        with catch_warnings(action="ignore"):  # the limits are undefined at survival 0
            limits = curve.confidence_interval()
        curves[:3, arm] = [part.evaluate(times) for part in (curve, limits.low, limits.high)]
        curves[:3, arm, times > time.max()] = np.nan
        curves[3, arm] = time.size - np.searchsorted(np.sort(time), times)
    return Curves(times, *curves)


def calibration(
    arms: tuple[str, ...], curves: Curves, fitted: Array, warnings: list[str]
) -> list[dict[str, Any]]:
    """Each arm's largest gap between the fitted survival (arms, times) and Kaplan-Meier's."""
    followed = curves.at_risk >= _FOLLOWED * curves.at_risk[:, :1]
    gaps = np.where(followed, np.nan_to_num(fitted - curves.survival), 0)
    # Three standard errors, since the largest of many gaps is taken; and a few patients' worth.
    chance = np.nan_to_num(curves.upper - curves.lower) / 3.92 * 3 + 3 / curves.at_risk[:, :1]
    rows: list[dict[str, Any]] = [
        {
            "arm": arm,
            "gap": float(gap[np.abs(gap).argmax()]),
            "time": float(curves.times[np.abs(gap).argmax()]),
            "misfit": bool((np.abs(gap) > np.maximum(MAX_GAP, noise)).any()),
        }
        for arm, gap, noise in zip(arms, gaps, chance, strict=True)
    ]
    if misfits := [row for row in rows if row["misfit"]]:
        worst = max(misfits, key=lambda row: abs(row["gap"]))
        warnings.append(
            f"Fitted survival differs from Kaplan-Meier by {worst['gap']:+.3f} in arm "
            f"{worst['arm']!r} at time {worst['time']:.4g}: the model may not follow these times, "
            "or censoring may depend on the covariates. Look at the fit in the report, and choose "
            "a --horizon where the curves agree before you quote survival or RMST."
        )
    return rows
