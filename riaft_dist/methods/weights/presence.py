"""The chance that an event-free patient is under observation, given late entry and censoring."""

import numpy as np

from riaft_dist.base.types import Array
from riaft_dist.methods.weights.censoring import MAX_WEIGHT
from riaft_dist.methods.weights.regression import Columns, linear_predictor

_PERIODS = 3  # each has its own regression
_FEWEST = 20  # patients' worth of a period, below which all are taken to be observed alike


def largest_weight(n_patients: int) -> float:
    """Give the limit of a weight. Before most have entered, all weights are rightly large."""
    return max(MAX_WEIGHT, n_patients / 10)


def presence_weights(exposures: Array, survival: Array, times: Array, columns: Columns) -> Array:
    """Give one over that chance, in each step of time, for the patients of one arm.

    `exposures` is the share of each step that each was at risk for, and `survival` the share that
    is expected without late entry or censoring. Both are (times, patients), as is the result.
    The chance is a baseline for each step, times a Poisson regression's factor for each period.
    """
    widths, weights = np.diff(times, prepend=0), np.empty(exposures.shape)
    period = np.ceil(times / times[-1] * _PERIODS - 1e-9)
    for steps in (period == number for number in np.unique(period)):
        seen, due, shares = exposures[steps], survival[steps], widths[steps] / widths[steps].sum()
        factor = np.ones(seen.shape[1])
        if (shares @ seen).sum() >= _FEWEST:
            expected = (shares * _baseline(seen, due, factor)) @ due
            factor = np.exp(linear_predictor(columns, shares @ seen, "poisson", expected))
        weights[steps] = 1 / np.outer(_baseline(seen, due, factor), factor).clip(1e-12)
    return weights.clip(max=largest_weight(exposures.shape[1]))


def _baseline(seen: Array, due: Array, factor: Array) -> Array:
    return seen.sum(axis=1) / (due @ factor).clip(1e-12)
