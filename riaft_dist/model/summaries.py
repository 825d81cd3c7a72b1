"""Posterior summaries, and the pairs of arms that are contrasted."""

import numpy as np

from riaft_dist.base.types import Array

Pair = tuple[int, int]  # treatment, reference
INTERVAL = ("estimate", "lower", "upper")  # what `summarise` gives, in this order
ESTIMATE, LOWER, UPPER = range(len(INTERVAL))
Interval = tuple[float, float, float]  # the same, in a record


def arm_pairs(n_arms: int, reference: int) -> list[Pair]:
    """List every pair of arms once, those with the reference arm first."""
    order = [reference, *(arm for arm in range(n_arms) if arm != reference)]
    return [(later, first) for i, first in enumerate(order) for later in order[i + 1 :]]


def summarise(draws: Array) -> Array:
    """Give the posterior mean and the equal-tailed 95% credible interval.

    Parameters
    ----------
    draws : (..., draws) array

    Returns
    -------
    (3, ...) array
        The estimate, the lower limit and the upper limit.
    """
    ordered = np.sort(draws)  # vectorised, and so quicker than the selection in np.quantile
    position = np.array([0.025, 0.975]) * (draws.shape[-1] - 1)
    low = ordered[..., np.floor(position).astype(int)]
    high = ordered[..., np.ceil(position).astype(int)]
    lower, upper = np.moveaxis(low + (high - low) * (position % 1), -1, 0)
    return np.array([draws.mean(axis=-1), lower, upper])


def summarise_about(points: Array, draws: Array) -> Array:
    """Summarise as `summarise` does, but take the estimate from other draws than the limits.

    Parameters
    ----------
    points : (..., draws) array
        Their mean is the estimate.
    draws : (..., draws) array
        These give the limits, which are widened if need be to hold the estimate.

    Returns
    -------
    (3, ...) array
    """
    found = summarise(draws)
    found[ESTIMATE] = points.mean(axis=-1)
    found[LOWER] = np.minimum(found[LOWER], found[ESTIMATE])
    found[UPPER] = np.maximum(found[UPPER], found[ESTIMATE])
    return found
