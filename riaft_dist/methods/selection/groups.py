"""Which covariates carry much the same information, so that each adds little to the rest."""

import numpy as np

from riaft_dist.base.types import Array
from riaft_dist.methods.selection.features import Features

ALIKE = 0.75  # a correlation at which two columns share more than half of their variance
_FEWEST_SHARED = 30  # rows in which both are known

Group = tuple[int, ...]


def find_groups(features: Features, values: Array, known: Array, kinds: Array) -> list[Group]:
    """Group the covariates by average linkage. No outcome is used.

    `values` is (features, rows), and `known` (variables, rows). `kinds` has an entry for each
    covariate, and only those of one kind are grouped.
    """
    from scipy.cluster.hierarchy import fcluster, linkage  # slow to import

    count = kinds.size
    if count < 2:
        return []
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
