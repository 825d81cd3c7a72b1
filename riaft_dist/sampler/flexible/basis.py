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

_MAX_COLUMNS, _COLUMN_BUDGET = 10, 1500  # of one variable, and of all
_BEND_LENGTH = 1.0  # in normal scores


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
    """Build the basis from how many patients have each code of each variable.

    A variable's columns are uncorrelated over the patients, which lets them be drawn one by one.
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
            parts.append(_curves(shares, limit))
        else:
            parts.append([(LINEAR, column) for column in _contrasts(shares, limit)])
    kinds, columns = zip(*(column for part in parts for column in part), strict=True)
    return Basis(np.array(columns), np.array(kinds), np.cumsum([0, *map(len, parts)]), centre)


def normal_trend(shares: Array) -> Array:
    """Each code's normal score, standardised over the patients."""
    trend = _normal_scores(shares) - shares @ _normal_scores(shares)
    return trend / (np.sqrt(shares @ trend**2) or 1)


def _normal_scores(shares: Array) -> Array:
    return ndtri((np.cumsum(shares) - shares / 2).clip(1e-3, 1 - 1e-3))


def _curves(shares: Array, limit: int) -> list[tuple[int, Array]]:
    """Build a numeric variable's columns: its normal score, and then its bends.

    The bends are the main directions of a Matérn process that a line cannot take.
    """
    if np.count_nonzero(shares) < 2:
        return []
    score, trend = _normal_scores(shares), normal_trend(shares)
    distance = np.sqrt(3) * np.abs(score[:, None] - score) / _BEND_LENGTH
    kernel = (1 + distance) * np.exp(-distance)
    bends = _directions(kernel, shares, np.array([np.ones(MAX_CODES), trend]), limit - 1)
    return [(LINEAR, trend), *((NONLINEAR, column) for column in bends)]


def _contrasts(shares: Array, limit: int) -> Array:
    """Build contrasts under which all levels differ alike. Two equal levels get -1 and 1."""
    return _directions(2 * np.eye(MAX_CODES), shares, np.ones((1, MAX_CODES)), limit)


def _directions(kernel: Array, shares: Array, taken: Array, limit: int) -> Array:
    """The kernel's principal components, scaled by their spread, apart from orthonormal `taken`."""
    rest = np.eye(MAX_CODES) - taken.T @ (taken * shares)
    kernel, seen = rest @ kernel @ rest.T, shares > 0
    root = np.sqrt(shares[seen])
    variances, vectors = np.linalg.eigh(root[:, None] * kernel[np.ix_(seen, seen)] * root)
    largest = np.flatnonzero(variances > 1e-9)[::-1][:limit]
    columns = (kernel[:, seen] @ (root[:, None] * vectors[:, largest])).T
    return columns / np.sqrt(variances[largest])[:, None]
