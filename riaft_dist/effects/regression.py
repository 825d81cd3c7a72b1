"""Logistic and Poisson regression, with a ridge for each group of columns that the data chooses."""

from typing import Literal, NamedTuple

import numpy as np
from scipy.special import expit

from riaft_dist.base.types import Array

Family = Literal["logistic", "poisson"]
MAX_TRAINING = 20_000  # rows
_MAX_PRODUCTS = 8
_ROUNDS = 30
_SETTLED = 0.01
_LOOSEST, _TIGHTEST = 0.05, 1e7  # ridges
_MAX_MOVE = 2.0  # of a linear predictor in one round


class Columns(NamedTuple):
    """The predictors of a regression. Each group shares a ridge."""

    values: Array  # float32 (columns, rows)
    groups: Array  # (columns,)

    def among(self, rows: Array) -> "Columns":
        return Columns(self.values[:, rows], self.groups)

    def extended(self, more: Array) -> "Columns":
        """Add a column, or several, as a group of their own."""
        group = np.full(len(np.atleast_2d(more)), self.groups.max(initial=0) + 1)
        return Columns(np.vstack([self.values, more], dtype="f4"), np.append(self.groups, group))

    def telling_products(self, residuals: Array) -> Array:
        """Screen the products of two columns for interactions, by score tests on the residuals.

        A product passes if its |z| exceeds 3 and √(2 log m), for m = columns².

        Parameters
        ----------
        residuals : (rows,) array

        Returns
        -------
        (products, rows) array
            The strongest few.
        """
        some = np.s_[:: residuals.size // MAX_TRAINING + 1]
        x = self.values[:, some]
        r = residuals[some].astype("f4")
        scores = np.triu(np.abs(x * r @ x.T) / np.sqrt(((x * r) ** 2 @ (x**2).T).clip(1e-9)), 1)
        best = np.argsort(-scores, axis=None, kind="stable")[:_MAX_PRODUCTS]
        passing = best[scores.flat[best] > max(3, np.sqrt(2 * np.log(max(scores.size, 1))))]
        first, second = np.unravel_index(passing, scores.shape)
        return self.values[first] * self.values[second]


def linear_predictor(columns: Columns, y: Array, family: Family, exposure: Array) -> Array:
    """Fit a ridge regression by empirical Bayes, and give each row's linear predictor.

    Newton's steps alternate with MacKay's (1992) update of the ridges, which maximises the
    evidence. A group that predicts nothing is shrunk away.

    Parameters
    ----------
    columns : Columns
    y : (rows,) array
    family : {"logistic", "poisson"}
    exposure : (rows,) array
        Ones, for the logistic family.

    Returns
    -------
    (rows,) array
        The log odds, or the log rate per unit of exposure.
    """
    training = np.s_[:: y.size // MAX_TRAINING + 1]
    x = np.vstack([np.ones(y[training].size), columns.values[:, training]])
    y = y[training]
    exposure = exposure[training]
    _, groups = np.unique(columns.groups, return_inverse=True)
    rate = (y.sum() + 0.5) / (exposure.sum() + 1)
    beta = np.zeros(len(x))
    ridges = np.full(groups.max(initial=-1) + 1, 10.0)
    beta[0] = np.log(rate / (1 - rate) if family == "logistic" else rate)
    for _ in range(_ROUNDS):
        mean = expit(beta @ x) if family == "logistic" else exposure * np.exp(beta @ x)
        scaled = x * np.sqrt(mean * (1 - mean) if family == "logistic" else mean)
        penalty = np.concatenate([[1e-3], ridges[groups]])
        covariance = np.linalg.inv(scaled @ scaled.T + np.diag(penalty))
        step = covariance @ (x @ (y - mean) - penalty * beta)
        move = np.abs(step @ x).max()
        beta += step * min(1, _MAX_MOVE / max(move, 1e-12))
        if move < _SETTLED:
            break
        determined = np.bincount(groups, (1 - penalty * covariance.diagonal())[1:])
        squares = np.bincount(groups, beta[1:] ** 2)
        ridges = (determined / squares.clip(1e-30)).clip(_LOOSEST, _TIGHTEST)
    return np.asarray(beta[0] + beta[1:].astype("f4") @ columns.values, float)
