"""The directions along which patients' arms are chosen, which the prior must not shrink.

Whatever a prior shrinks out of a confounder's effect, the arm takes up (Hahn, Murray and Carvalho
2020). So each arm's linear propensity, and its share in each cluster (Mundlak 1978), get a
coefficient with a wide prior. Both fade to nothing where the arms were given at random.
"""

from typing import NamedTuple

import numpy as np

from riaft_dist.base.types import Array
from riaft_dist.sampler.flexible.basis import ARM, LINEAR, Basis

_MAX_ROWS = 20_000  # more would not make the propensities better by much
_RIDGES = np.geomspace(1, 1e6, 25)


class Directions(NamedTuple):
    """Each is a sum of the basis's columns or of clusters, so a stored draw needs no new part."""

    by_column: Array  # (directions, columns)
    by_cluster: Array  # (directions, clusters)
    by_row: Array  # float32 (directions, rows)


def make_propensity_covariates(
    basis: Basis, codes: Array, cluster_sizes: Array, n_arms: int
) -> Directions:
    """Find them from codes (variables, rows), which are sorted by cluster and end in the arm."""
    given = (codes[-1] == np.arange(n_arms)[:, None]).astype(float)
    if n_arms == 2:  # one arm says it all
        given = given[1:]
    given -= given.mean(axis=1, keepdims=True)
    step = codes.shape[1] // _MAX_ROWS + 1
    by_column = _linear_propensities(basis, codes[:, ::step], given[:, ::step])
    by_row = np.zeros(given.shape)
    for variable, own in enumerate(codes):
        mine = basis.owners == variable
        by_row += (by_column[:, mine] @ basis.table[mine]).take(own, axis=1, mode="clip")
    shares = _cluster_shares(given, cluster_sizes)
    n_clusters, n_columns = cluster_sizes.size, basis.kinds.size
    in_rows = [np.repeat(share, cluster_sizes) for share in shares]
    return Directions(
        np.vstack([by_column, np.zeros((len(shares), n_columns))]),
        np.vstack([np.zeros((len(given), n_clusters)), shares]),
        np.vstack([by_row, *in_rows]).astype(np.float32),
    )


def _linear_propensities(basis: Basis, codes: Array, given: Array) -> Array:
    """Regress each arm on the trends, or on the bends too, with the likeliest ridge."""
    columns, n_rows = basis.at(codes), codes.shape[1]
    found, best = np.zeros((len(given), basis.kinds.size)), np.full(len(given), -np.inf)
    for used in (basis.kinds == LINEAR, basis.kinds < ARM):
        x = columns[used] - columns[used].mean(axis=1, keepdims=True)
        values, vectors = np.linalg.eigh(x @ x.T)
        shrunk = values.clip(0) + _RIDGES[:, None]
        for arm, y in enumerate(given):
            along = vectors.T @ (x @ y)
            left = np.maximum(y @ y - (along**2 / shrunk).sum(axis=1), 1e-12)
            evidence = -n_rows * np.log(left) - np.log(shrunk / _RIDGES[:, None]).sum(axis=1)
            if evidence.max() > best[arm]:
                best[arm], found[arm] = evidence.max(), 0
                found[arm, used] = vectors @ (along / shrunk[evidence.argmax()])
    return found


def _cluster_shares(given: Array, sizes: Array) -> Array:
    """Give each cluster's share of each arm, shrunk by as much as chance explains their spread.

    Where no cluster has two arms there are none, since the share would be the arm itself.
    """
    n_rows, n_clusters = given.shape[1], np.count_nonzero(sizes)
    if not 1 < n_clusters < n_rows:
        return np.zeros((0, sizes.size))
    cluster, shares = np.repeat(np.arange(sizes.size), sizes), []
    for y in given:
        means = np.bincount(cluster, y, sizes.size) / sizes.clip(1)
        within = ((y - means[cluster]) ** 2).sum() / (n_rows - n_clusters)
        excess = sizes @ means**2 - (n_clusters - 1) * within
        between = excess / (n_rows - (sizes**2).sum() / n_rows)
        if within > 1e-12 and between > 0:
            shares.append(means * sizes / (sizes + within / between))
    return np.array(shares).reshape(-1, sizes.size)
