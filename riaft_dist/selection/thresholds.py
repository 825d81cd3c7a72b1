"""Permutation p-values. `importance` is (1 + permutations, variables), the observed row first."""

from typing import NamedTuple

import numpy as np

from riaft_dist.base.types import Array

STEP_DOWN = "step-down"  # the max-t of statistics that share one scale

Alike = tuple[int, ...]  # the variables whose nulls have about the same spread


class Assessment(NamedTuple):
    """Each variable's p-values, and whether it passed. Each array is (variables,)."""

    p_value: Array
    p_adjusted: Array
    passed: Array
    q_value: Array


class NullBand(NamedTuple):
    """Each variable's null, as the report draws it. Each array is (variables,)."""

    low: Array  # the 5% point
    high: Array  # the 95% point
    limit: Array  # the importance to exceed


def local_p_values(importance: Array) -> Array:
    """Compute each variable's p-value against its own null."""
    return _p_values(importance[0], importance[1:])


def adjusted_p_values(importance: Array, threshold: str, alike: Alike = ()) -> Array:
    """Compute family-wise p-values, against the null's maximum over variables (Westfall and Young).

    Parameters
    ----------
    importance : (1 + permutations, variables) array
        The observed row first.
    threshold : {"max-t", "global-max", "global-se"}
        `global-max` compares importances as they are, and `global-se` in standard deviations of
        each null (Bleich et al. 2014). `max-t` takes mean and deviation over the observed row too:
        all rows are then treated alike, which makes the test exact where there is no signal.
    alike : tuple of int
        The variables whose nulls have about the same spread.

    Returns
    -------
    (variables,) array
    """
    scores = _standardised(importance, threshold, alike)
    if threshold != STEP_DOWN:
        return _p_values(scores[0], scores[1:].max(axis=1, keepdims=True))
    order = np.argsort(scores[0], kind="stable")
    ascending = _p_values(scores[0, order], np.maximum.accumulate(scores[1:, order], axis=1))
    return np.maximum.accumulate(ascending[::-1])[::-1][np.argsort(order)]


def q_values(importance: Array, alike: Alike = (), threshold: str = "max-t") -> Array:
    """Compute the lowest false discovery rate at which each variable would be selected.

    This is Benjamini and Hochberg's step-up rule. Its p-values come from the standardised nulls of
    all variables together, since those of one alone are too few to reach its thresholds.
    """
    scores = _standardised(importance, threshold if threshold == STEP_DOWN else "max-t", alike)
    observed, null = scores[0], np.sort(scores[1:], axis=None)
    expected = (1 + null.size - null.searchsorted(observed)) / len(scores)
    order = np.argsort(observed)
    rates = np.minimum.accumulate(expected[order] / np.arange(order.size, 0, -1))
    return rates[np.argsort(order)].clip(max=1)


def _standardised(importance: Array, threshold: str, alike: Alike) -> Array:
    if threshold in ("global-max", STEP_DOWN):
        return importance
    basis = importance[1:] if threshold == "global-se" else importance
    spread = np.maximum(_spread(basis, alike), 1e-9 * np.abs(importance).max(axis=0))
    return (importance - basis.mean(axis=0)) / np.where(spread > 0, spread, 1)


def _spread(rows: Array, alike: Alike) -> Array:
    """Estimate each variable's standard deviation.

    Those that are alike take half of their variance from their median: from so few rows, the
    noise in a variable's own would cost power.
    """
    variances, own = rows.var(axis=0), list(alike)
    if own:
        variances[own] = (variances[own] + np.median(variances[own])) / 2
    return np.sqrt(variances)


def _p_values(observed: Array, null: Array) -> Array:
    return np.asarray((1 + (null >= observed).sum(axis=0)) / (1 + len(null)))


def assess(
    importance: Array, threshold: str, alpha: float, control: str = "fwer", alike: Alike = ()
) -> Assessment:
    """Compute the p-values and the q-values, and tell which variables pass."""
    local = local_p_values(importance)
    adjusted = adjusted_p_values(importance, "max-t" if threshold == "local" else threshold, alike)
    deciding, rates = (
        local if threshold == "local" else adjusted,
        q_values(importance, alike, threshold),
    )
    return Assessment(
        local, adjusted, (rates if control == "fdr" else deciding) <= alpha + 1e-12, rates
    )


def null_band(importance: Array, threshold: str, alpha: float, alike: Alike = ()) -> NullBand:
    """Find each null's central 90%, and the importance that a variable must exceed to pass."""
    null, size = importance[1:], len(importance)
    place = size - 1 - int(alpha * size + 1e-9)  # the largest sorted null that must be exceeded
    if threshold == "local":
        limit = np.sort(null, axis=0)[place]
    elif threshold == STEP_DOWN:  # the maximum over those that are left when it stops
        left = adjusted_p_values(importance, threshold) > alpha + 1e-12
        left[importance[0].argmin()] = True
        limit = np.full(null.shape[1], np.sort(null[:, left].max(axis=1))[place])
    else:
        critical = np.sort(_standardised(importance, threshold, alike)[1:].max(axis=1))[place]
        if alike:
            basis = importance if threshold == "max-t" else null
            spread = basis.mean(axis=0) + critical * _spread(basis, alike)
        else:
            if threshold == "max-t":  # the same bound, in standard deviations of the null alone
                critical *= np.sqrt(size / max(size - 1 - critical**2, 1e-9))
            spread = null.mean(axis=0) + critical * null.std(axis=0)
        limit = np.full(null.shape[1], critical) if threshold == "global-max" else spread
    low, high = np.quantile(null, [0.05, 0.95], axis=0)
    return NullBand(low, high, limit)
