"""Each arm's mean survival and RMST over time, as the model has them and as they are corrected."""

from typing import NamedTuple

import numpy as np

from riaft_dist.base.types import Array
from riaft_dist.methods.effects.pooling import ESTIMATE, LOWER, UPPER, summarise

_SHARES = np.array([1 / 80, 1 / 40, 1 / 20, 1.5 / 20, *np.arange(2, 21) / 20])  # of the horizon


class ArmMeans(NamedTuple):
    """Draws are on the last axis, and the scales are those that are curves.

    Without a correction, `points` and `draws` are the model's, and what is of the arms' own
    patients or their weights is empty.
    """

    model: Array  # (arms, scales, times, draws), over the whole cohort
    points: Array  # the same, corrected; their mean is the estimate
    draws: Array  # the same, for the limits
    given_points: Array  # (arm given, arms, scales, draws): at the horizon, in an arm's patients
    given_draws: Array
    strata_points: Array  # (levels, arms, scales, draws): the same in the planned subgroups
    strata_draws: Array
    moments: Array  # (3, terms, arms, parts), as `arm_moments` gives them
    weighting: Array  # (3, arms, parts): known outcomes, their effective number, capped weights


def curve_times(horizon: float, visits: Array, zero: float) -> Array:
    """Choose the times of the curves, which end at the horizon: the visits, or else a grid."""
    even = np.array([float(f"{t:.12g}") for t in horizon * _SHARES[:-1]])
    if not visits.size:
        return np.append(even, horizon)
    seen = visits[(visits < horizon) & (visits != zero)]
    return np.concatenate([seen, even[even > visits[-1]], [horizon]])


def join_means(*parts: ArmMeans) -> ArmMeans:
    return ArmMeans._make(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True))


def summarise_about(points: Array, draws: Array) -> Array:
    """Summarise as `summarise` does, with the mean of `points` for the estimate."""
    found = summarise(draws)
    found[ESTIMATE] = points.mean(axis=-1)
    found[LOWER] = np.minimum(found[LOWER], found[ESTIMATE])
    found[UPPER] = np.maximum(found[UPPER], found[ESTIMATE])
    return found
