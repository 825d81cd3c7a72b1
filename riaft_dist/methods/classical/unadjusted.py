"""One arm's observed outcomes at the horizon, and the difference between two arms."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from riaft_dist.base.outcome import Outcome
from riaft_dist.base.types import Array
from riaft_dist.methods.diagnostics.product_limit import product_limit

_LIMITS = np.array([0, -1, 1]) * ndtri(0.975)
_SHARES = ("survival", "incidence", "competing_incidence")


class Observed(NamedTuple):
    interval: Array  # the estimate and its 95% limits
    wald: Array  # the same, with the limits that a difference combines


def observed_at(outcome: Outcome, horizon: float) -> dict[str, Observed]:
    """Estimate each scale that has a nonparametric estimate. Beyond follow-up it is NaN."""
    found = (_with_exact_times if outcome.lower is None else _with_intervals)(outcome, horizon)
    if horizon > outcome.last_time and found["survival"].interval[0] > 1e-12:
        return dict.fromkeys(found, Observed(np.full(3, np.nan), np.full(3, np.nan)))
    return found


def difference(first: Observed, second: Observed) -> Array:
    """Subtract independent estimates, adding the squares of their margins."""
    (a, a_low, a_high), (b, b_low, b_high) = first.wald, second.wald
    below, above = np.hypot(a - a_low, b_high - b), np.hypot(a_high - a, b - b_low)
    return a - b + np.array([0, -below, above])


def _with_exact_times(outcome: Outcome, horizon: float) -> dict[str, Observed]:
    """Use Aalen and Johansen's estimate, which is Kaplan and Meier's for one cause.

    Errors are Greenwood's. A share's limits are on its logarithm, as in R's `survfit`.
    """
    points = np.unique(outcome.time[outcome.ended & (outcome.time <= horizon)])
    counts = [np.sort(outcome.time[own]) for own in outcome.causes]
    events = np.array([t.searchsorted(points, "right") - t.searchsorted(points) for t in counts])
    at_risk = outcome.in_risk_set(points)
    hazards = events / at_risk
    spared = 1 - hazards.sum(axis=0)
    before = np.append(1, spared.cumprod())[:-1]

    def total(amounts: Array) -> Array:
        """Estimate the mean of what each event adds, (causes, points), by the delta method."""
        terms = before * (hazards * amounts).sum(axis=0)
        slopes = before * amounts - (terms.sum() - terms.cumsum()) / spared.clip(1e-12)
        spreads = (hazards * slopes**2).sum(axis=0) - (hazards * slopes).sum(axis=0) ** 2
        return np.asarray(terms.sum() + _LIMITS * np.sqrt((spreads / at_risk).sum().clip(0)))

    left = horizon - np.where(points == outcome.zero, 0, points)
    either, (own, *other) = np.ones((len(events), 1)), np.eye(len(events))[..., None]
    found = {}
    if other:
        found = {"incidence": total(own), "time_lost": total(own * left)}
        found["competing_incidence"] = total(*other)
    found["survival"] = 1 - total(either)[[0, 2, 1]]
    found["rmst"] = horizon - total(either * left)[[0, 2, 1]]
    return {
        scale: Observed(_on_logarithm(wald) if scale in _SHARES else wald, wald)
        for scale, wald in found.items()
    }


def _on_logarithm(wald: Array) -> Array:
    share = wald[0]
    return (share * np.exp((wald - share) / max(share, 1e-3))).clip(0, 1)


def _with_intervals(outcome: Outcome, horizon: float) -> dict[str, Observed]:
    curves = product_limit(outcome, np.array([horizon]))[..., 0].T
    shares = dict(zip(_SHARES, curves, strict=False))
    scales = _SHARES[:1] if outcome.competing is None else (*_SHARES[1:], _SHARES[0])
    return {scale: Observed(shares[scale], shares[scale]) for scale in scales}
