"""Posterior draws, held compactly enough to evaluate later at any rows."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from riaft_dist.base.types import Array
from riaft_dist.sampler.state import MAX_LEAVES

# A forest is its base plus, for each split, `step` on the rows of `node` that `rule` sends left.
# Those rows become node `left`, and the others node `left + 1`. Node 0 holds all rows.
SPLIT = np.dtype([("rule", "i4"), ("step", "f4"), ("node", "u1"), ("left", "u1")], align=True)

POOL_SIZE = 2000  # draws kept over all chains and imputations, at most


OfCauses = TypeVar("OfCauses", bound=Any)  # `Draws`, or a `ModelForm`


class Draws(NamedTuple):
    """Posterior draws of the forest and of the model's other parameters.

    Draw d owns splits[first_split[d] : first_split[d + 1]], parents before children.
    """

    splits: Array  # SPLIT
    first_split: Array  # (draws + 1,)
    base: Array  # (draws,), with the centre added back
    sigma: Array  # (draws,) the standard deviation of the errors
    cluster_sd: Array  # (draws,) √(α τ²), or 0 without clusters
    intercepts: Array  # (draws, clusters)
    # The next three belong to the flexible model, and are (draws, 0, 0) for the plain one.
    terms: Array  # float32 (draws, arms + 1, columns): in each arm's mean, and last in u
    products: Array  # float32 (draws, products, 4): two factors, 0 or 1 + an arm, the coefficient
    errors: Array  # (draws, components, 3): weight, mean and standard deviation
    # Without random slopes these have no columns.
    slopes: Array  # float32 (draws, clusters, columns)
    slope_sd: Array  # (draws, columns)
    # Each arm's time transformation, as h(y) - y. Stored models have it under this name.
    clocks: Array  # (draws, arms, knots)
    competing: "Draws | None" = None  # those of the competing events' hazard, draw for draw

    @property
    def size(self) -> int:
        return self.base.size

    def mean_terms(self, arm: int) -> Array:
        """Return the coefficients of the arm's smooth terms: (draws, columns)."""
        return self.terms[:, arm]

    def spread_terms(self) -> Array:
        """Return the coefficients of u, the log spread: (draws, columns)."""
        return self.terms[:, -1]


# The last axis of `products`, and of `errors`.
FIRST_FACTOR, SECOND_FACTOR, GROUP, COEFFICIENT = range(4)
WEIGHT, MEAN, SD = range(3)

PLAIN_FIELDS = ("splits", "first_split", "base", "sigma", "cluster_sd", "intercepts")
FLEXIBLE_FIELDS = ("terms", "products", "errors")
SLOPE_FIELDS = ("slopes", "slope_sd")
ARRAY_FIELDS = Draws._fields[:-1]
_PER_DRAW = ARRAY_FIELDS[2:]


def plain_draws(
    splits: Array,
    first_split: Array,
    base: Array,
    sigma: Array,
    cluster_sd: Array,
    intercepts: Array,
) -> Draws:
    """Make the draws of a plain model without slopes, whose other fields are empty."""
    return Draws(
        splits,
        first_split,
        base,
        sigma,
        cluster_sd,
        intercepts,
        terms=np.zeros((base.size, 0, 0), np.float32),
        products=np.zeros((base.size, 0, 0), np.float32),
        errors=np.zeros((base.size, 0, 0)),
        slopes=np.zeros((base.size, 0, 0), np.float32),
        slope_sd=np.zeros((base.size, 0)),
        clocks=np.zeros((base.size, 0, 0)),
    )


class Schedule(NamedTuple):
    """A chain runs burn_in + draws sweeps, and records `kept` of the draws, evenly spaced."""

    burn_in: int
    draws: int
    kept: int


def pooled_schedule(burn_in: int, draws: int, n_chains: int, pool: int = POOL_SIZE) -> Schedule:
    """The schedule under which n_chains together keep about `pool` draws."""
    return Schedule(burn_in, draws, min(draws, math.ceil(pool / n_chains)))


def empty_draws(n_draws: int, n_trees: int, n_clusters: int, n_slopes: int = 0) -> Draws:
    """Allocate draws with room for the largest forests. Unwritten pages take no memory."""
    return plain_draws(
        splits=np.zeros(n_draws * n_trees * (MAX_LEAVES - 1), SPLIT),
        first_split=np.zeros(n_draws + 1, np.int64),
        base=np.zeros(n_draws),
        sigma=np.zeros(n_draws),
        cluster_sd=np.zeros(n_draws),
        intercepts=np.zeros((n_draws, n_clusters)),
    )._replace(
        slopes=np.zeros((n_draws, n_clusters, n_slopes), np.float32),
        slope_sd=np.zeros((n_draws, n_slopes)),
    )


def trimmed(draws: Draws) -> Draws:
    """Drop the room for splits that the draws did not use."""
    return draws._replace(splits=draws.splits[: draws.first_split[-1]].copy())


def join_draws(parts: Sequence[Draws]) -> Draws:
    """The draws of several chains, one after the other."""
    sizes = np.concatenate([np.diff(part.first_split) for part in parts])
    competing = [part.competing for part in parts if part.competing]
    return Draws(
        np.concatenate([part.splits for part in parts], dtype=SPLIT),
        np.concatenate([[0], np.cumsum(sizes)]),
        **{name: np.concatenate([getattr(part, name) for part in parts]) for name in _PER_DRAW},
        competing=join_draws(competing) if competing else None,
    )


def take_draws(draws: Draws, chosen: Array) -> Draws:
    starts = draws.first_split[chosen]
    sizes = np.diff(draws.first_split)[chosen]
    first = np.concatenate([[0], np.cumsum(sizes)])
    splits = draws.splits[np.repeat(starts - first[:-1], sizes) + np.arange(first[-1])]
    per_draw = {name: getattr(draws, name)[chosen] for name in _PER_DRAW}
    competing = take_draws(draws.competing, chosen) if draws.competing else None
    return Draws(splits, first, **per_draw, competing=competing)


def thinned(draws: Draws, most: int) -> Draws:
    """Take at most that many of the draws, evenly spaced."""
    return take_draws(draws, np.unique(np.linspace(0, draws.size - 1, most).astype(int)))


def by_cause(whole: OfCauses) -> list[OfCauses]:
    """List the draws, or the form, of each cause's hazard: the event's first."""
    return [whole] if whole.competing is None else [whole, whole.competing]


def of_causes(parts: Sequence[OfCauses]) -> OfCauses:
    """Put the causes together again, as `by_cause` took them apart."""
    return parts[0]._replace(competing=parts[1] if len(parts) > 1 else None)
