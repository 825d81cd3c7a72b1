"""The few basis functions of each variable, and the groups of variables that are alike in them."""

from typing import NamedTuple

import numpy as np

from riaft_dist.base.types import Array
from riaft_dist.sampler.flexible.basis import (
    CONSTANT,
    LEVEL,
    NONLINEAR,
    USUAL_CODES,
    code_shares,
    column_limit,
    make_basis,
)

_BENDS = 2
_MAX_ROWS = 20_000  # from which groups are found
_MAX_CONTRASTS = 40
ALIKE = 0.75  # a correlation at which two columns share more than half of their variance
_FEWEST_SHARED = 30  # rows in which both are known
Group = tuple[int, ...]


class Features(NamedTuple):
    """A number's normal score and first bends, or a category's contrasts. The arm comes last.

    A variable's features are uncorrelated and have variance 1 where it is known.
    """

    table: Array  # float32 (features, USUAL_CODES)
    owners: Array  # (features,) the variable of each
    shares: Array  # (features,) its share in the variable's own spread, which is 0 for a bend

    @property
    def blocks(self) -> Array:
        """Label the features, so that only the contrasts of one category share a label."""
        contrast = (self.shares > 0) & (self.shares < 1)
        return np.where(contrast, -1 - self.owners, np.arange(self.owners.size))

    def at(self, codes: Array, known: Array) -> Array:
        """Evaluate them at codes (variables, rows), with 0 where a value is not known."""
        own = np.minimum(codes, USUAL_CODES - 1)[self.owners]
        return np.take_along_axis(self.table, own, 1) * known[self.owners]


def make_features(codes: Array, known: Array, numeric: list[bool]) -> Features:
    """Build them from codes (variables, rows) that end in the arm, and which of those are known."""
    clipped = np.minimum(codes, USUAL_CODES - 1)
    counts = [np.bincount(own[seen]) for own, seen in zip(clipped, known, strict=True)]
    basis = make_basis(counts, numeric, 0.0, _MAX_CONTRASTS)
    rank = np.arange(basis.kinds.size) - basis.first[basis.owners]
    used = np.where(basis.kinds == NONLINEAR, rank <= _BENDS, basis.kinds != CONSTANT)
    used &= (basis.kinds != LEVEL) | (rank < column_limit(len(counts), _MAX_CONTRASTS))
    table, owners = basis.table[used], basis.owners[used]
    frequencies = np.array([code_shares(count, USUAL_CODES) for count in counts])
    variances = (table**2 * frequencies[owners]).sum(axis=1)
    main = variances * (basis.kinds[used] != NONLINEAR)
    shares = main / np.bincount(owners, main)[owners]
    return Features((table / np.sqrt(variances)[:, None]).astype("f4"), owners, shares)


def describe(
    codes: Array, known: Array, numeric: list[bool], n_covariates: int
) -> tuple[Features, Array, Array]:
    """Make the features of codes (variables, patients), which end in the arm if there is one.

    Returns them with their values (features, patients), and `known` with a row for the arm.
    """
    if len(codes) == n_covariates or numeric[-1]:  # there is no arm
        codes = np.pad(codes, ((0, 1), (0, 0)))
        known = np.pad(known, ((0, 1), (0, 0)), constant_values=True)
        numeric = [*numeric, False]
    features = make_features(codes, known, numeric)
    return features, features.at(codes, known), known


def find_groups(features: Features, values: Array, known: Array, kinds: Array) -> list[Group]:
    """Group the covariates that carry much the same information, by average linkage.

    Their likeness is the larger of their multiple and their partial correlation. No outcome is
    used.

    Parameters
    ----------
    features : Features
    values : (features, rows) array
    known : (variables, rows) array of bool
    kinds : (covariates,) array
        Only those of one kind are grouped.

    Returns
    -------
    list of tuple of int
        The groups of two or more.
    """
    from scipy.cluster.hierarchy import fcluster, linkage  # slow to import

    count = kinds.size
    if count < 2:
        return []
    some = np.s_[:, :: values.shape[1] // _MAX_ROWS + 1]
    values, known = values[some], known[some]
    likeness = np.maximum(_explained(features, values, known), _partial(features, values, known))
    likeness = likeness[:count, :count] * (kinds == kinds[:, None])
    distances = (1 - likeness.clip(0, 1))[np.triu_indices(count, 1)]
    labels = fcluster(linkage(distances, "average"), 1 - ALIKE, "distance")
    groups = (tuple(np.flatnonzero(labels == label).tolist()) for label in np.unique(labels))
    return sorted(group for group in groups if len(group) > 1)


def _explained(features: Features, values: Array, known: Array) -> Array:
    """Give the multiple correlation of each pair, in whichever direction it is higher."""
    seen = known[features.owners].astype("f4")
    shared, squares = seen @ seen.T, (values**2 @ seen.T).clip(1e-9)
    squared = (values @ values.T) ** 2 / (squares * squares.T) - 1 / shared.clip(1)
    members = features.owners == np.arange(len(known))[:, None]
    explained = (members * features.shares) @ (squared * (shared >= _FEWEST_SHARED)) @ members.T
    return np.sqrt(np.maximum(explained, explained.T).clip(0))


def _partial(features: Features, values: Array, known: Array) -> Array:
    """Give the partial correlations of numbers, which tie a total to its parts."""
    likeness, trends = np.zeros((len(known), len(known))), features.shares == 1
    rows = values[trends][:, known[features.owners[trends]].all(axis=0)].astype(float)
    if rows.shape[1] >= max(_FEWEST_SHARED, 5 * len(rows)):
        rows -= rows.mean(axis=1, keepdims=True)
        precision = np.linalg.inv(rows @ rows.T / rows.shape[1] + 1e-4 * np.eye(len(rows)))
        scale, owners = np.sqrt(precision.diagonal()), features.owners[trends]
        likeness[np.ix_(owners, owners)] = np.abs(precision) / np.outer(scale, scale)
    return likeness
