"""Imputation of new patients' missing values, from a Gaussian copula of the covariates' codes.

The run's own imputer copies values from patients, whom a saved model must not hold. This keeps
only each code's frequency and one covariance matrix.
"""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import ndtri, softmax

from riaft_dist.base.timing import timed_as
from riaft_dist.base.types import Array
from riaft_dist.model.stage import ModelStage

if TYPE_CHECKING:
    from riaft_dist.model.pooling import PooledDraws

_MAX_INDICATORS = 20  # a variable's most common levels; rarer ones share their remainder
_RIDGE = 0.01
COPULA_ROWS = 50_000


class Copula(NamedTuple):
    """The covariates' marginal distributions, and the covariance of their `_features`."""

    frequencies: tuple[Array, ...]  # for each variable, the share of each code
    covariance: Array  # of the features


def _features(frequency: Array, categorical: bool) -> Array:
    """Tabulate one variable's centred features: (codes, features).

    A number has a normal score, and a category has indicators.
    """
    if categorical:
        common = np.argsort(-frequency, kind="stable")[:_MAX_INDICATORS]
        return (np.arange(frequency.size)[:, None] == common) - frequency[common]
    edges = ndtri(np.concatenate([[0], np.cumsum(frequency)[:-1], [1]]))
    return -np.diff(np.exp(-(edges**2) / 2))[:, None] / np.sqrt(2 * np.pi) / frequency[:, None]


def feature_count(frequencies: Sequence[Array], categorical: Sequence[bool]) -> int:
    return sum(table.shape[1] for table in map(_features, frequencies, categorical))


def fit_copula(codes: Array, n_codes: Sequence[int], categorical: Sequence[bool]) -> Copula:
    """Estimate each variable's frequencies, and the covariance of their features with a ridge.

    Parameters
    ----------
    codes : (variables, patients) array
        With no missing value.
    n_codes : sequence of int
    categorical : sequence of bool

    Returns
    -------
    Copula
    """
    counts = (np.bincount(row, minlength=n) + 0.01 for row, n in zip(codes, n_codes, strict=True))
    frequencies = tuple(count / count.sum() for count in counts)
    tables = map(_features, frequencies, categorical)
    parts = [table[row] for table, row in zip(tables, codes, strict=True)]
    features = np.hstack([np.empty((codes.shape[1], 0)), *parts])
    covariance = features.T @ features / len(features)
    ridge = max(_RIDGE, features.shape[1] / len(features))
    return Copula(frequencies, covariance + ridge * np.diag(np.diag(covariance) + 1e-6))


def draw_missing(
    copula: Copula,
    categorical: Sequence[bool],
    codes: Array,
    missing: Array,
    count: int,
    rng: Generator,
) -> Array:
    """Impute missing values from their conditional distribution under the copula.

    A patient's variables are drawn in turn, each given those known or drawn before. All patients
    share the random numbers, so that nobody's prediction depends on who else is in the file.

    Parameters
    ----------
    copula : Copula
    categorical : sequence of bool
    codes : (variables, patients) array
    missing : (variables, patients) array of bool
    count : int
        The number of imputations.
    rng : Generator

    Returns
    -------
    (count, variables, patients) array
    """
    filled = np.repeat(codes[None], count, axis=0)
    if not missing.any():
        return filled
    tables = list(map(_features, copula.frequencies, categorical))
    owner = np.repeat(np.arange(len(tables)), [table.shape[1] for table in tables])
    from scipy.stats import qmc  # slow to import

    # A few quasi-random points do as well as many random ones.
    uniforms = qmc.Sobol(len(tables), rng=rng).random_base2((count - 1).bit_length())[:count].T
    precision = np.linalg.inv(copula.covariance)
    patterns, kind = np.unique(missing.T, axis=0, return_inverse=True)
    for number in np.flatnonzero(patterns.any(axis=1)):
        patients = np.flatnonzero(kind == number)
        unknown = patterns[number][owner]
        features = np.hstack(
            [table[row] for table, row in zip(tables, codes[:, patients], strict=True)]
        )
        covariance = np.linalg.inv(precision[np.ix_(unknown, unknown)])
        given = -features[:, ~unknown] @ precision[np.ix_(~unknown, unknown)] @ covariance
        mean = np.repeat(given[None], count, axis=0)
        for j, uniform in zip(np.flatnonzero(patterns[number]).tolist(), uniforms, strict=False):
            own = owner[unknown] == j
            spread = covariance[np.ix_(own, own)]
            alone = copula.covariance[np.ix_(owner == j, owner == j)]
            probabilities = _conditional_probabilities(
                copula.frequencies[j], tables[j], mean[..., own], spread, alone
            )
            drawn = (probabilities.cumsum(axis=-1)[..., :-1] < uniform[:, None, None]).sum(axis=-1)
            filled[:, j, patients] = drawn
            gain = np.linalg.solve(spread, covariance[own])
            mean = mean + (tables[j][drawn] - mean[..., own]) @ gain
            covariance = covariance - covariance[:, own] @ gain
    return filled


def _conditional_probabilities(
    frequency: Array, table: Array, mean: Array, spread: Array, alone: Array
) -> Array:
    """Compute each code's probability, given the other variables.

    It is proportional to the code's frequency, times the normal density of its features given the
    rest, over their density alone.
    """
    given = np.linalg.solve(spread, table.T)
    curvature = ((given - np.linalg.solve(alone, table.T)) * table.T).sum(axis=0)
    return softmax(np.log(frequency) + mean @ given - curvature / 2, axis=-1)


def copula_of(stage: ModelStage, codes: Array, step: int) -> Copula:
    """Fit the copula to every so many of one imputation's patients."""
    n_levels = stage.cohort.n_levels
    return fit_copula(
        codes[:-1, stage.representative_rows[::step]],
        stage.rules.n_codes(n_levels),
        list(map(bool, n_levels)),
    )


@timed_as("reduction")
def copula_step(pooled: "PooledDraws") -> Copula:
    """Fit the copula to a posterior's first imputation."""
    step = math.ceil(pooled.stage.cohort.size / COPULA_ROWS)
    return copula_of(pooled.stage, pooled.codes(0), step)
