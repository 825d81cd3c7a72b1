"""One backfitting pass: a move and new leaf values for each tree in turn.

Each tree costs one pass over the rows, which applies the previous tree's update and takes this
tree's sums. The last leaf is spared both: its sum follows from the running total, and its
update is applied to all rows at once, through a scalar offset.
"""

import math

from numpy.random import Generator

from riaft_dist.sampler.jit import inline, kernel
from riaft_dist.sampler.masks import add_then_sum, count_shared
from riaft_dist.sampler.moves import GROW, PRUNE, STAY, Move, acceptance, propose
from riaft_dist.sampler.rows import add_to_rows, sum_rows
from riaft_dist.sampler.state import Design, State
from riaft_dist.sampler.trees import add_children, mask_id, proposal_id, remove_children, set_rule


@inline
def _total_leaves(state: State, tree: int, total: float, offset: float) -> None:
    """Turn the sums of the last pass into sums of the residual that leaves this tree out."""
    lists, nodes = state.forest.trees[tree], state.forest.nodes[tree]
    last = lists.n_leaves - 1
    for j in range(last):
        leaf = nodes[lists.leaves[j]]
        share = state.queue.sums[j] + leaf.rows * offset
        leaf.total = share + leaf.rows * leaf.value
        total -= share
    leaf = nodes[lists.leaves[last]]
    leaf.total = total + leaf.rows * leaf.value


@inline
def _proposed_total(state: State, tree: int, move: Move, offset: float) -> float:
    """Sum the residual that leaves this tree out over a grow's or change's new left child."""
    forest = state.forest
    nodes = forest.nodes[tree]
    node = nodes[move.node]
    total: float = state.queue.sums[forest.trees[tree].n_leaves - 1] + move.left_rows * offset
    if move.kind == GROW:
        return float(total + move.left_rows * node.value)
    were_left = count_shared(
        forest.masks[proposal_id(forest)], forest.masks[mask_id(forest, tree, node.left)]
    )
    were_right = move.left_rows - were_left
    return float(
        total + were_left * nodes[node.left].value + were_right * nodes[node.left + 1].value
    )


@inline
def _merge_values(state: State, tree: int, node: int) -> float:
    """Give all rows of a twig its right child's value. Returns the change in the residual's sum."""
    nodes, queue = state.forest.nodes[tree], state.queue
    left = nodes[node].left
    nodes[node].value = nodes[left + 1].value
    step = nodes[left].value - nodes[node].value
    queue.add_ids[0], queue.amounts[0] = mask_id(state.forest, tree, left), step
    add_then_sum(state.residual, state.forest.masks, queue, 1, 0)
    return float(nodes[left].rows * step)


@inline
def _try_move(
    design: Design, state: State, tree: int, move: Move, offset: float, ridge: float, uniform: float
) -> float:
    """Accept or reject the move. Returns the change in the residual's sum."""
    forest, sigma2 = state.forest, state.variances[0].sigma2
    nodes = forest.nodes[tree]
    node = nodes[move.node]
    if move.kind != GROW:
        node.total = nodes[node.left].total + nodes[node.left + 1].total
    left_total = 0.0 if move.kind == PRUNE else _proposed_total(state, tree, move, offset)
    if not uniform < acceptance(forest.trees[tree], nodes, move, left_total, sigma2, ridge):
        return 0.0

    change = 0.0
    if move.kind == GROW:
        add_children(forest, tree, move.node)
    else:
        change = _merge_values(state, tree, move.node)
    if move.kind == PRUNE:
        remove_children(forest, tree, move.node)
    else:
        rule = design.rule_masks[design.first_rule[move.variable] + move.cut]
        set_rule(forest, tree, move.node, rule, move.left_rows)
        node.variable, node.cut = move.variable, move.cut
        nodes[node.left].total, nodes[node.left + 1].total = left_total, node.total - left_total
    return change


@inline
def _draw_leaves(state: State, tree: int, ridge: float, rng: Generator) -> tuple[float, float]:
    """Draw each leaf from N(S / (n + λ), σ² / (n + λ)), for n rows with sum S and the ridge λ.

    Queues the residual's update, and returns the change in its sum and in its offset.
    """
    forest, queue = state.forest, state.queue
    lists, nodes = forest.trees[tree], forest.nodes[tree]
    change = shift = 0.0
    last = lists.n_leaves - 1
    for j in range(last, -1, -1):
        leaf = nodes[lists.leaves[j]]
        weight = 1 / (leaf.rows + ridge)
        spread = math.sqrt(state.variances[0].sigma2 * weight)
        value = leaf.total * weight + spread * rng.standard_normal()
        step, leaf.value = leaf.value - value, value
        change += leaf.rows * step
        shift = step if j == last else shift
        queue.add_ids[j], queue.amounts[j] = mask_id(forest, tree, lists.leaves[j]), step - shift
    return change, shift


@kernel
def backfit(design: Design, state: State, leaf_variance: float, rng: Generator) -> None:
    """Update every tree given σ², the intercepts and the other trees."""
    forest, queue = state.forest, state.queue
    ridge = state.variances[0].sigma2 / leaf_variance
    # The residual is state.residual + offset once the queued additions are made.
    total, offset, n_queued = sum_rows(state.residual[: design.n_rows]), 0.0, 0

    for tree in range(forest.trees.size):
        lists = forest.trees[tree]
        move = propose(design, forest, tree, rng.random())

        last = lists.n_leaves - 1
        for j in range(last):
            queue.sum_ids[j] = mask_id(forest, tree, lists.leaves[j])
        queue.sum_ids[last] = proposal_id(forest)
        add_then_sum(state.residual, forest.masks, queue, n_queued, last + (move.left_rows > 0))
        _total_leaves(state, tree, total, offset)

        if move.kind != STAY:
            total += _try_move(design, state, tree, move, offset, ridge, rng.random())
        change, shift = _draw_leaves(state, tree, ridge, rng)
        total, offset, n_queued = total + change, offset + shift, lists.n_leaves - 1

    add_then_sum(state.residual, forest.masks, queue, n_queued, 0)
    add_to_rows(state.residual[: design.n_rows], offset)
