"""Plausible values for a new patient's gaps, from a Gaussian copula of the covariates' codes.

The run's own imputer copies values from patients, whom a saved model must not hold. This keeps
only each code's frequency and one covariance matrix.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr, ndtri

from riaft_dist.sampler.state import Array

_MAX_INDICATORS = 20  # a variable's most common levels; rarer ones share their remainder
_RIDGE = 0.01


class Copula(NamedTuple):
    frequencies: tuple[Array, ...]  # for each variable, the share of each code
    covariance: Array  # of the features


def _features(frequency: Array, categorical: bool) -> Array:
    """(codes, features), centred: a normal score for a number, indicators for a category."""
    if categorical:
        common = np.argsort(-frequency, kind="stable")[:_MAX_INDICATORS]
        return (np.arange(frequency.size)[:, None] == common) - frequency[common]
    edges = ndtri(np.concatenate([[0], np.cumsum(frequency)[:-1], [1]]))
    return -np.diff(np.exp(-(edges**2) / 2))[:, None] / np.sqrt(2 * np.pi) / frequency[:, None]


def feature_count(frequencies: Sequence[Array], categorical: Sequence[bool]) -> int:
    sizes = zip(frequencies, categorical, strict=True)
    return sum(min(shares.size, _MAX_INDICATORS) if labelled else 1 for shares, labelled in sizes)


def fit_copula(codes: Array, n_codes: Sequence[int], categorical: Sequence[bool]) -> Copula:
    counts = (np.bincount(row, minlength=n) + 0.01 for row, n in zip(codes, n_codes, strict=True))
    frequencies = tuple(count / count.sum() for count in counts)
    tables = map(_features, frequencies, categorical)
    parts = [table[row] for table, row in zip(tables, codes, strict=True)]
    features = np.hstack([np.empty((codes.shape[1], 0)), *parts])
    covariance = features.T @ features / len(features)
    ridge = max(_RIDGE, features.shape[1] / len(features))
    return Copula(frequencies, covariance + ridge * np.diag(np.diag(covariance) + 1e-6))


def fill_gaps(
    copula: Copula,
    categorical: Sequence[bool],
    codes: Array,
    gaps: Array,
    count: int,
    rng: Generator,
) -> Array:
    """`count` completions of codes (variables, patients), in which `gaps` marks the unknown.

    A patient's variables are drawn in turn, each given those known or drawn before. All patients
    share the random numbers, so that nobody's prediction depends on who else is in the file.
    """
    filled = np.repeat(codes[None], count, axis=0)
    if not gaps.any():
        return filled
    tables = list(map(_features, copula.frequencies, categorical))
    owner = np.repeat(np.arange(len(tables)), [table.shape[1] for table in tables])
    uniforms = (rng.permuted(np.tile(np.arange(count), (len(tables), 1)), axis=1) + 0.5) / count
    precision = np.linalg.inv(copula.covariance)
    patterns, kind = np.unique(gaps.T, axis=0, return_inverse=True)
    for number in np.flatnonzero(patterns.any(axis=1)):
        patients, unknown = np.flatnonzero(kind == number), patterns[number][owner]
        features = np.hstack(
            [table[row] for table, row in zip(tables, codes[:, patients], strict=True)]
        )
        covariance = np.linalg.inv(precision[np.ix_(unknown, unknown)])
        given = -features[:, ~unknown] @ precision[np.ix_(~unknown, unknown)] @ covariance
        mean = np.repeat(given[None], count, axis=0)
        for j in np.flatnonzero(patterns[number]):
            own = owner[unknown] == j
            spread = covariance[np.ix_(own, own)]
            drawn = _draw(
                copula.frequencies[j], categorical[j], mean[..., own], spread, uniforms[j]
            )
            filled[:, j, patients] = drawn
            gain = np.linalg.solve(spread, covariance[own])
            mean = mean + (tables[j][drawn] - mean[..., own]) @ gain
            covariance = covariance - covariance[:, own] @ gain
    return filled


def _draw(frequency: Array, categorical: bool, mean: Array, spread: Array, uniform: Array) -> Array:
    """Codes (completions, patients), from the conditional mean and covariance of the features."""
    if not categorical:
        # What a coarse code's score leaves out of the latent normal's variance is put back.
        lost = 1 - frequency @ _features(frequency, False)[:, 0] ** 2
        latent = mean[..., 0] + np.sqrt(spread[0, 0] + lost) * ndtri(uniform)[:, None]
        return np.searchsorted(np.cumsum(frequency)[:-1], ndtr(latent))
    chances = np.tile(frequency, (*mean.shape[:2], 1))
    chances[..., np.argsort(-frequency, kind="stable")[:_MAX_INDICATORS]] += mean
    totals = np.cumsum(chances.clip(0), axis=-1)
    return (totals[..., :-1] < uniform[:, None, None] * totals[..., -1:]).sum(axis=-1)
