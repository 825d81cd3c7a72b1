"""The few functions of each variable through which it may depend on the others."""

from typing import NamedTuple

import numpy as np

from riaft_dist.base.types import Array
from riaft_dist.sampler.flexible.basis import CONSTANT, MAX_CODES, NONLINEAR, make_basis

_BENDS = 2
_MAX_CONTRASTS = 40


class Features(NamedTuple):
    """A number's normal score and first bends, or a category's contrasts. The arm comes last.

    A variable's features are uncorrelated and have variance 1 where it is known.
    """

    table: Array  # float32 (features, MAX_CODES)
    owners: Array  # (features,) the variable of each
    shares: Array  # (features,) its share in the variable's own spread, which is 0 for a bend

    @property
    def blocks(self) -> Array:
        """Label the features, so that only the contrasts of one category share a label."""
        contrast = (self.shares > 0) & (self.shares < 1)
        return np.where(contrast, -1 - self.owners, np.arange(self.owners.size))

    def at(self, codes: Array, known: Array) -> Array:
        """Evaluate them at codes (variables, rows), with 0 where a value is not known."""
        own = np.minimum(codes, MAX_CODES - 1)[self.owners]
        return np.take_along_axis(self.table, own, 1) * known[self.owners]


def make_features(codes: Array, known: Array, numeric: list[bool]) -> Features:
    """Build them from codes (variables, rows) that end in the arm, and which of those are known."""
    counts = [np.bincount(own[seen]) for own, seen in zip(codes, known, strict=True)]
    basis = make_basis(counts, numeric, 0.0, _MAX_CONTRASTS)
    rank = np.arange(basis.kinds.size) - basis.first[basis.owners]
    used = np.where(basis.kinds == NONLINEAR, rank <= _BENDS, basis.kinds != CONSTANT)
    table, owners = basis.table[used], basis.owners[used]
    merged = [np.bincount(np.arange(c.size).clip(max=MAX_CODES - 1), c, MAX_CODES) for c in counts]
    frequencies = np.array([count / count.sum() for count in merged])
    variances = (table**2 * frequencies[owners]).sum(axis=1)
    main = variances * (basis.kinds[used] != NONLINEAR)
    shares = main / np.bincount(owners, main)[owners]
    return Features((table / np.sqrt(variances)[:, None]).astype("f4"), owners, shares)
