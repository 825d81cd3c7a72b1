"""A tree of subgroups: who is in its nodes, which splits the draws support, and its wording."""

import math
from collections.abc import Sequence
from functools import reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np

from riaft_dist.base.text import printed
from riaft_dist.base.types import Array
from riaft_dist.model.summaries import Pair

EVERYONE = "all patients"


class Criterion(NamedTuple):
    """A condition on one variable.

    For a number it is above < value <= at_most, where a bound may be None. For a category, the
    value is one of `levels`.
    """

    variable: str
    above: float | None = None
    at_most: float | None = None
    levels: tuple[str, ...] | None = None

    def __str__(self) -> str:
        if self.levels is not None:
            if len(self.levels) == 1:
                return f"{self.variable} = {self.levels[0]}"
            return f"{self.variable} in {{{', '.join(self.levels)}}}"
        if self.at_most is None:
            assert self.above is not None
            return f"{self.variable} > {printed(self.above)}"
        lower = "" if self.above is None else f"{printed(self.above)} < "
        return f"{lower}{self.variable} <= {printed(self.at_most)}"


class Node(NamedTuple):
    """One node of a tree, which is a list of nodes with parents first.

    The root has parent -1 and no criterion.
    """

    parent: int
    criterion: Criterion | None = None
    column: int = 0
    allowed: Any = None  # for each code of the column, whether it meets the criterion


def wording(criteria: Sequence[Criterion]) -> str:
    """Put a rule into words, with each variable named once."""
    merged: dict[str, Criterion] = {}
    for new in criteria:
        old = merged.get(new.variable, new)
        merged[new.variable] = Criterion(
            new.variable,
            max((c.above for c in (old, new) if c.above is not None), default=None),
            min((c.at_most for c in (old, new) if c.at_most is not None), default=None),
            new.levels and tuple(level for level in new.levels if level in (old.levels or ())),
        )
    return " and ".join(map(str, merged.values())) or EVERYONE


def path_to(tree: Sequence[Node], index: int) -> list[Criterion]:
    """List the criteria from the root down to a node."""
    node = tree[index]
    return [] if node.criterion is None else [*path_to(tree, node.parent), node.criterion]


def members(tree: Sequence[Node], codes: Array) -> Array:
    """Tell which patients are in each node, (nodes, patients), from codes (variables, patients)."""
    inside = np.ones((len(tree), codes.shape[1]), bool)
    for index, node in enumerate(tree[1:], 1):
        inside[index] = inside[node.parent] & node.allowed[codes[node.column]]
    return inside


def children(tree: Sequence[Node], index: int) -> list[int]:
    return [child for child, node in enumerate(tree) if node.parent == index]


def supported(tree: Sequence[Node], draws: Array, level: float) -> list[int]:
    """Prune a tree to the splits that the posterior draws support.

    A split is supported if the central 1 - level interval for the difference between its two
    sides leaves out zero. The splits above a supported one stay too.

    Parameters
    ----------
    tree : sequence of Node
    draws : (nodes, draws) array
        Each node's mean effect.
    level : float

    Returns
    -------
    list of int
        The nodes to keep.
    """

    def below(index: int) -> list[int]:
        if not (sides := children(tree, index)):
            return []
        difference = draws[sides[0]] - draws[sides[1]]
        against = min((~(difference > 0)).sum(), (~(difference < 0)).sum())
        deeper = [node for side in sides for node in below(side)]
        tail_probability = 2 * (against + 1) / (difference.size + 1)
        return sides + deeper if deeper or tail_probability <= level else []

    return sorted([0, *below(0)])


def shortest_between(low: float, high: float) -> float:
    """Find the number with the fewest digits from low up to, but not including, high."""
    first = -math.ceil(math.log10(max(abs(low), abs(high))))
    for digits in range(first, first + 16):
        nearest = round(float(low), digits)
        for number in (nearest, round(nearest + 10.0**-digits, digits)):
            if low <= number < high:
                return number + 0.0  # never -0
    return float(low)


class NodeSums(NamedTuple):
    totals: Array  # (scales, nodes, draws): weighted effects, summed over the node's patients
    weights: Array  # (nodes, draws)
    counts: Array  # (nodes, draws)


def node_sums(
    outcomes: Sequence[Array],
    pairs: Sequence[Pair],
    members: Sequence[Sequence[Array]],
    n_draws: Sequence[int],
    weights: Array,
) -> list[NodeSums]:
    """Sum each pair's effects over the patients in each node of its tree.

    Parameters
    ----------
    outcomes : sequence of (scales, patients, draws) arrays
        Under each arm.
    pairs : sequence of Pair
    members : nested sequence of (nodes, patients) arrays
        By pair, then by imputation.
    n_draws : sequence of int
        How many of the draws belong to each imputation, in turn.
    weights : (patients,) array
        The sampling weights.

    Returns
    -------
    list of NodeSums
        One for each pair.
    """
    sums = []
    for (treatment, reference), inside in zip(pairs, members, strict=True):
        effects = np.split(outcomes[treatment] - outcomes[reference], np.cumsum(n_draws)[:-1], -1)
        totals = [
            (nodes * weights).astype(effect.dtype) @ effect
            for nodes, effect in zip(inside, effects, strict=True)
        ]
        sizes = (np.array(inside) @ own for own in (weights, np.ones(weights.size)))
        by_draw = (np.repeat(own.T, n_draws, axis=1) for own in sizes)
        sums.append(NodeSums(np.concatenate(totals, axis=-1), *by_draw))
    return sums


def join_node_sums(*blocks: list[NodeSums]) -> list[NodeSums]:
    """Add up the sums of several blocks of patients."""
    return [
        NodeSums(*(reduce(add, parts) for parts in zip(*pair, strict=True)))
        for pair in zip(*blocks, strict=True)
    ]
