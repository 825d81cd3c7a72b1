"""The splitting rules that trees choose from, and the integer codes they are tested on."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from riaft_dist.base.types import Array

# Which codes rule number `cut` of a variable sends left:
ORDERED = 0  # those up to `cut`
SUBSETS = 1  # those whose bit is set in `cut + 1`, which lists every division of the levels once
SINGLES = 2  # `cut` alone

MAX_SUBSET_LEVELS = 7  # 63 rules
MAX_CUTPOINTS = 100
_MIN_CUTPOINTS = 15
_MASK_BYTES = 512 * 2**20  # beyond this, numeric variables get fewer cutpoints


class Rules(NamedTuple):
    """The splitting rules of all variables. Variable v owns first[v] to first[v + 1] - 1."""

    kinds: Array  # (variables,)
    first: Array  # (variables + 1,)
    cutpoints: tuple[Array, ...]  # ascending; empty for a categorical variable

    def n_codes(self, n_levels: Sequence[int]) -> list[int]:
        """Count the codes of the first variables, given their levels, which are 0 for a number."""
        return [n or cuts.size + 1 for n, cuts in zip(n_levels, self.cutpoints, strict=False)]

    def repeating(self, variables: Array) -> "Rules":
        """Give the rules of columns that are copies of those variables."""
        first = np.concatenate([[0], np.diff(self.first)[variables].cumsum()])
        return Rules(self.kinds[variables], first, tuple(self.cutpoints[j] for j in variables))

    def encode(self, values: Array) -> Array:
        """Codes of shape (variables, rows) for complete values of shape (rows, variables)."""
        codes = np.empty(values.shape[::-1], np.uint16)
        for variable, column in enumerate(values.T):
            ordered = self.kinds[variable] == ORDERED
            codes[variable] = (
                np.searchsorted(self.cutpoints[variable], column) if ordered else column
            )
        return codes


def make_rules(values: Array, n_levels: Sequence[int]) -> Rules:
    """Rules for values (rows, variables), which may hold NaN. A numeric variable has 0 levels."""
    limit = int(np.clip(8 * _MASK_BYTES // max(values.size, 1), _MIN_CUTPOINTS, MAX_CUTPOINTS))
    cutpoints = [
        np.empty(0) if levels else _cutpoints(column[~np.isnan(column)], limit)
        for column, levels in zip(values.T, n_levels, strict=True)
    ]
    return rule_layout(cutpoints, n_levels)


def rule_layout(cutpoints: Sequence[Array], n_levels: Sequence[int]) -> Rules:
    """Number each variable's rules, from its cutpoints or its levels.

    Saved models number their rules by this layout, so it must not change.
    """
    kinds = []
    counts = []
    for cuts, levels in zip(cutpoints, n_levels, strict=True):
        if not levels:
            kind, count = ORDERED, cuts.size
        elif levels <= MAX_SUBSET_LEVELS:
            kind, count = SUBSETS, 2 ** (levels - 1) - 1
        else:
            kind, count = SINGLES, levels
        kinds.append(kind)
        counts.append(count)
    return Rules(np.array(kinds, np.int64), np.cumsum([0, *counts]), tuple(cutpoints))


def _cutpoints(column: Array, limit: int) -> Array:
    """Midpoints between distinct values: all of them, or those next to `limit` quantiles."""
    distinct, counts = np.unique(column, return_counts=True)
    gaps = np.arange(distinct.size - 1)
    if gaps.size > limit:
        ranks = np.arange(1, limit + 1) * column.size / (limit + 1)
        gaps = np.unique(np.minimum(np.searchsorted(np.cumsum(counts), ranks), gaps[-1]))
    low, high = distinct[gaps], distinct[gaps + 1]
    middle = low / 2 + high / 2
    return np.where(middle < high, middle, low)  # neighbouring floats have nothing between them
