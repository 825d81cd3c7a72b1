"""The functions of one variable from which smooth terms and the spread are built.

Each is a table over the variable's codes, so it knows a value's rank and nothing else.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from riaft_dist.base.types import Array

MAX_CODES = 128  # any further levels of a category count as the last
LINEAR, NONLINEAR, ARM, CONSTANT = range(4)  # the kinds of column

_MAX_COLUMNS = 10  # of one variable
_COLUMN_BUDGET = 1500  # of all variables
_MATERN_LENGTH = 1.0  # in normal scores


class Basis(NamedTuple):
    """The flexible model's columns, each a function of one variable's code.

    Variable v owns the columns first[v] to first[v + 1] - 1. The arm is the last variable.
    """

    table: Array  # (columns, MAX_CODES)
    kinds: Array  # (columns,); the last column is the CONSTANT, which is 1 everywhere
    first: Array  # (variables + 1,)
    centre: float  # the log time about which the spread stretches

    @property
    def owners(self) -> Array:
        """The variable that each column belongs to."""
        return np.repeat(np.arange(self.first.size - 1), np.diff(self.first))

    def at(self, codes: Array) -> Array:
        """Evaluate the columns at codes (variables, rows), giving (columns, rows)."""
        clipped = np.minimum(codes[self.owners], MAX_CODES - 1)
        return np.take_along_axis(self.table, clipped, axis=1)


def make_basis(
    counts: Sequence[Array], ordered: Sequence[bool], centre: float, most: int = _MAX_COLUMNS
) -> Basis:
    """Build the basis: linear and nonlinear terms for a number, and contrasts for a category.

    A variable's columns are uncorrelated over the patients, which lets them be drawn one by one.

    Parameters
    ----------
    counts : sequence of (codes,)
        For each variable, how many patients have each code. The arm is the last.
    ordered
        For each variable, whether it is numeric.
    centre
        The centre of the log times.
    most
        The largest number of columns for one covariate.
    """
    limit = int(np.clip(_COLUMN_BUDGET // len(counts), 1, most))
    parts = []
    for variable, (count, numeric) in enumerate(zip(counts, ordered, strict=True)):
        merged = np.bincount(np.arange(count.size).clip(max=MAX_CODES - 1), count, MAX_CODES)
        shares = merged / merged.sum()
        if variable == len(counts) - 1:
            contrasts = _contrasts(shares, MAX_CODES)
            parts.append([*((ARM, column) for column in contrasts), (CONSTANT, np.ones(MAX_CODES))])
        elif numeric:
            parts.append(_numeric_columns(shares, limit))
        else:
            parts.append([(LINEAR, column) for column in _contrasts(shares, limit)])
    kinds, columns = zip(*(column for part in parts for column in part), strict=True)
    return Basis(np.array(columns), np.array(kinds), np.cumsum([0, *map(len, parts)]), centre)


def standard_normal_scores(shares: Array) -> Array:
    """Each code's normal score, standardised over the patients."""
    linear = _normal_scores(shares) - shares @ _normal_scores(shares)
    return linear / (np.sqrt(shares @ linear**2) or 1)


def _normal_scores(shares: Array) -> Array:
    return ndtri((np.cumsum(shares) - shares / 2).clip(1e-3, 1 - 1e-3))


def _numeric_columns(shares: Array, limit: int) -> list[tuple[int, Array]]:
    """Build a numeric variable's columns: its normal score, and then its nonlinear terms.

    Those are the leading Karhunen-Loève components of a Matérn-3/2 process in the normal score,
    from which the constant and the line are projected out.
    """
    if np.count_nonzero(shares) < 2:
        return []
    score = _normal_scores(shares)
    linear = standard_normal_scores(shares)
    distance = np.sqrt(3) * np.abs(score[:, None] - score) / _MATERN_LENGTH
    kernel = (1 + distance) * np.exp(-distance)
    nonlinear = _principal_components(
        kernel, shares, np.array([np.ones(MAX_CODES), linear]), limit - 1
    )
    return [(LINEAR, linear), *((NONLINEAR, column) for column in nonlinear)]


def _contrasts(shares: Array, limit: int) -> Array:
    """Build contrasts under which all levels differ alike. Two equal levels get -1 and 1."""
    return _principal_components(2 * np.eye(MAX_CODES), shares, np.ones((1, MAX_CODES)), limit)


def _principal_components(kernel: Array, shares: Array, taken: Array, limit: int) -> Array:
    """The kernel's principal components, scaled by their spread, apart from orthonormal `taken`."""
    rest = np.eye(MAX_CODES) - taken.T @ (taken * shares)
    kernel = rest @ kernel @ rest.T
    seen = shares > 0
    root = np.sqrt(shares[seen])
    variances, vectors = np.linalg.eigh(root[:, None] * kernel[np.ix_(seen, seen)] * root)
    largest = np.flatnonzero(variances > 1e-9)[::-1][:limit]
    columns = (kernel[:, seen] @ (root[:, None] * vectors[:, largest])).T
    return columns / np.sqrt(variances[largest])[:, None]
