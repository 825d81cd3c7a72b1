"""What sampling weights do to sizes and summaries."""

import numpy as np
from numpy.random import Generator

from riaft_dist.base.types import Array


def effective_size(weights: Array) -> float:
    """Give Kish's effective sample size, (Σw)² / Σw²."""
    return float(weights.sum() ** 2 / max(weights @ weights, 1e-300))


def information_scale(weights: Array, scores: Array) -> float:
    """Give the factor on the weights under which a likelihood is as sure as the sample allows.

    It is Σ w s² / Σ w² s², which makes the curvature match the sandwich variance (the magnitude
    adjustment of Ribatet, Cooley and Davison 2012). Equal weights become 1. Unlike Kish's size, it
    knows that the rare cases of a case-cohort sample carry much of the information.

    Parameters
    ----------
    weights : (rows,) array
    scores : (rows,) array
        Each row's residual under a model without covariates.
    """
    squares = scores**2 + 1e-12
    return float((weights @ squares) / max(weights**2 @ squares, 1e-300))


def weighted_quantiles(values: Array, weights: Array, shares: Array | list[float]) -> Array:
    """Give the quantiles of the population that the values stand for."""
    if np.ptp(weights) == 0:
        return np.asarray(np.quantile(values, shares))
    return np.asarray(np.quantile(values, shares, weights=weights, method="inverted_cdf"))


def group_variances(values: Array, weights: Array, group: Array) -> Array:
    """Give each group's weighted variance, which under equal weights has n - 1 below."""
    mass = np.bincount(group, weights).clip(1e-300)
    means = np.bincount(group, weights * values) / mass
    freedom = mass - np.bincount(group, weights**2) / mass
    return np.bincount(group, weights * (values - means[group]) ** 2) / freedom.clip(1e-12 * mass)


def replicated(copies: Array, strata: Array, rng: Generator) -> Array:
    """Repeat each row `copies` times, rounded up or down at random.

    The rounding is systematic within the strata, so that each keeps its total.
    """
    order = np.lexsort([rng.random(copies.size), strata])
    counts = np.empty(copies.size, int)
    counts[order] = np.diff(np.floor(copies[order].cumsum() + rng.random()), prepend=0)
    return np.repeat(np.arange(copies.size), counts)
