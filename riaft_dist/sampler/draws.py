"""Posterior draws, held compactly enough to evaluate later at any rows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from riaft_dist.sampler.state import MAX_LEAVES, Array

# A forest is its base plus, for each split, `step` on the rows of `node` that `rule` sends left.
# Those rows become node `left`, and the others node `left + 1`. Node 0 holds all rows.
SPLIT = np.dtype([("rule", "i4"), ("step", "f4"), ("node", "u1"), ("left", "u1")], align=True)

POOL_SIZE = 2000  # draws kept over all chains and imputations


class Draws(NamedTuple):
    """Draw d owns splits[first_split[d] : first_split[d + 1]], parents before children."""

    splits: Array  # SPLIT
    first_split: Array  # (draws + 1,)
    base: Array  # (draws,), with the centre added back
    sigma: Array  # (draws,) the standard deviation of the errors
    cluster_sd: Array  # (draws,) √(α τ²), or 0 without clusters
    intercepts: Array  # (draws, clusters)
    # The next three belong to the flexible model, and are (draws, 0, 0) for the plain one.
    terms: Array  # float32 (draws, 2 arms + 1, columns): in each arm's mean, in each one's v, in u
    products: Array  # float32 (draws, products, 4): two trends, 0 or 1 + an arm, the coefficient
    errors: Array  # (draws, components, 3): weight, mean and standard deviation
    # Without random slopes these have no columns.
    slopes: Array  # float32 (draws, clusters, columns)
    slope_sd: Array  # (draws, columns)


PLAIN_FIELDS, FLEXIBLE_FIELDS, SLOPE_FIELDS = (
    Draws._fields[:6],
    Draws._fields[6:9],
    Draws._fields[9:],
)


def plain_draws(*arrays: Array) -> Draws:
    """From the arrays of PLAIN_FIELDS."""
    shape = arrays[2].size, 0, 0
    absent = [np.zeros(shape, kind) for kind in ("f4", "f4", "f8", "f4")]
    return Draws._make([*arrays, *absent, np.zeros(shape[:2])])


class Schedule(NamedTuple):
    """A chain runs burn_in + draws sweeps, and records `kept` of the draws, evenly spaced."""

    burn_in: int
    draws: int
    kept: int


def pooled_schedule(burn_in: int, draws: int, n_chains: int) -> Schedule:
    """The schedule under which n_chains together keep about POOL_SIZE draws."""
    return Schedule(burn_in, draws, min(draws, -(-POOL_SIZE // n_chains)))


def empty_draws(n_draws: int, n_trees: int, n_clusters: int, n_slopes: int = 0) -> Draws:
    """Room for the largest forests. Pages that are never written take no memory."""
    return plain_draws(
        np.zeros(n_draws * n_trees * (MAX_LEAVES - 1), SPLIT),
        np.zeros(n_draws + 1, np.int64),
        np.zeros(n_draws),
        np.zeros(n_draws),
        np.zeros(n_draws),
        np.zeros((n_draws, n_clusters)),
    )._replace(
        slopes=np.zeros((n_draws, n_clusters, n_slopes), np.float32),
        slope_sd=np.zeros((n_draws, n_slopes)),
    )


def trimmed(draws: Draws) -> Draws:
    return draws._replace(splits=draws.splits[: draws.first_split[-1]].copy())


def join_draws(parts: Sequence[Draws]) -> Draws:
    """The draws of several chains, one after the other."""
    sizes = np.concatenate([np.diff(part.first_split) for part in parts])
    return Draws(
        np.concatenate([part.splits for part in parts], dtype=SPLIT),
        np.concatenate([[0], np.cumsum(sizes)]),
        *map(np.concatenate, zip(*(part[2:] for part in parts), strict=True)),
    )


def take_draws(draws: Draws, chosen: Array) -> Draws:
    starts, sizes = draws.first_split[chosen], np.diff(draws.first_split)[chosen]
    first = np.concatenate([[0], np.cumsum(sizes)])
    splits = draws.splits[np.repeat(starts - first[:-1], sizes) + np.arange(first[-1])]
    return Draws(splits, first, *(per_draw[chosen] for per_draw in draws[2:]))
