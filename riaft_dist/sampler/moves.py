"""Metropolis-Hastings proposals for a tree: grow a leaf, prune a twig, or change a twig's rule.

A rule is proposed from its prior, so the two cancel in every ratio: a variable at random, then
one of the cutpoints that the node's ancestors leave open. Trees with an empty leaf, or with
more than MAX_LEAVES, have prior probability zero.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from riaft_dist.sampler.jit import inline
from riaft_dist.sampler.priors import SPLIT_BASE
from riaft_dist.sampler.rows import intersect
from riaft_dist.sampler.rules import ORDERED
from riaft_dist.sampler.state import MAX_LEAVES, Design, Forest, Record
from riaft_dist.sampler.trees import is_twig, mask_id, proposal_id

STAY, GROW, PRUNE, CHANGE = range(4)
P_GROW = 0.25  # and the same for prune; a tree of one leaf can only grow

_SPLIT = SPLIT_BASE / (1.0 + np.arange(MAX_LEAVES + 1)) ** 2
_TWIG_ODDS = _SPLIT[:-1] * (1 - _SPLIT[1:]) ** 2 / (1 - _SPLIT[:-1])  # against a leaf, by depth
_signed: Any = np.int64  # numba's int() leaves an unsigned type as it is


class Move(NamedTuple):
    kind: int
    node: int
    variable: int
    cut: int
    left_rows: int


@inline
def _pick(uniform: float, n: int) -> tuple[int, float]:
    """Pick one of 0 to n - 1. Also return a uniform made of the bits that were left unused."""
    index = int(uniform * n)
    return index, uniform * n - index


@inline
def _open_cuts(design: Design, nodes: Record, node: int, variable: int) -> tuple[int, int]:
    """The range of the variable's cuts that the node's ancestors have not ruled out."""
    low, high = 0, design.first_rule[variable + 1] - design.first_rule[variable]
    while node != 0:
        parent = nodes[nodes[node].parent]
        if parent.variable == variable and design.kinds[variable] == ORDERED:
            if node == parent.left:
                high = min(high, parent.cut)
            else:
                low = max(low, parent.cut + 1)
        node = nodes[node].parent
    return low, high


@inline
def propose(design: Design, forest: Forest, tree: int, uniform: float) -> Move:
    """Choose a move. For grow and change, leave the new left child's rows in the proposal mask."""
    lists, nodes = forest.trees[tree], forest.nodes[tree]
    quarter, uniform = _pick(uniform, 4)
    if quarter == 0 or lists.n_leaves == 1:
        index, uniform = _pick(uniform, lists.n_leaves)
        kind, node = GROW, _signed(lists.leaves[index])
    else:
        index, uniform = _pick(uniform, lists.n_twigs)
        kind, node = CHANGE, _signed(lists.twigs[index])
        if quarter == 1:
            return Move(PRUNE, node, 0, 0, 0)
    variable, uniform = _pick(uniform, design.kinds.size)
    low, high = _open_cuts(design, nodes, node, variable)
    if low >= high or (kind == GROW and lists.n_leaves == MAX_LEAVES):
        return Move(STAY, 0, 0, 0, 0)
    cut = low + _pick(uniform, high - low)[0]
    left_rows = intersect(
        forest.masks[mask_id(forest, tree, node)],
        design.rule_masks[design.first_rule[variable] + cut],
        forest.masks[proposal_id(forest)],
    )
    if left_rows == 0 or left_rows == nodes[node].rows:
        return Move(STAY, 0, 0, 0, 0)
    return Move(kind, node, variable, cut, left_rows)


@inline
def _grow_odds(depth: int, leaves_before: int, twigs_after: int) -> float:
    """Prior ratio times proposal ratio for growing a leaf; its inverse serves for pruning."""
    choices = P_GROW if leaves_before == 1 else leaves_before
    return float(_TWIG_ODDS[depth] * choices / twigs_after)


@inline
def _evidence(
    total: float, rows: int, left_total: float, left_rows: int, ridge: float
) -> tuple[float, float]:
    """Return (d, q), where the likelihood ratio of a split to no split is √d exp(q / 2σ²).

    The leaves' values are integrated out.

    A leaf with n rows and sum S contributes √(λ / (n + λ)) exp(S² / (n + λ) / 2σ²),
    where the ridge λ is σ² over the leaf's prior variance.
    """
    left, right = 1 / (left_rows + ridge), 1 / (rows - left_rows + ridge)
    both = rows + ridge
    gain = left_total**2 * left + (total - left_total) ** 2 * right - total**2 / both
    return ridge * both * left * right, gain


@inline
def acceptance(
    lists: Record, nodes: Record, move: Move, left_total: float, sigma2: float, ridge: float
) -> float:
    """Compute a move's Metropolis-Hastings ratio (Chipman, George and McCulloch 1998).

    It is the ratio of marginal likelihoods, times those of the trees' priors and of the proposals.

    Parameters
    ----------
    lists, nodes : TREE, and NODE (MAX_NODES,)
        The tree. `total` must be current in its leaves and in the move's node.
    left_total
        The sum of the partial residual over the proposed left child.
    sigma2, ridge
        σ², and σ² over a leaf's prior variance.
    """
    node = nodes[move.node]
    odds = 1.0
    factor = 1.0
    gain = 0.0
    if move.kind != PRUNE:
        factor, gain = _evidence(node.total, node.rows, left_total, move.left_rows, ridge)
    if move.kind != GROW:
        left = nodes[node.left]
        old_factor, old_gain = _evidence(node.total, node.rows, left.total, left.rows, ridge)
        factor = factor / old_factor
        gain = gain - old_gain
    if move.kind == GROW:
        twigs_after = lists.n_twigs + 1 - is_twig(nodes, node.parent)
        odds = _grow_odds(node.depth, lists.n_leaves, twigs_after)
    elif move.kind == PRUNE:
        odds = 1 / _grow_odds(node.depth, lists.n_leaves - 1, lists.n_twigs)
    return odds * math.sqrt(factor) * math.exp(gain / (2 * sigma2))
