"""What is recorded of a draw: its credit to each variable, or the forest itself."""

import math
from typing import NamedTuple

from riaft_dist.base.types import Array
from riaft_dist.sampler.draws import Draws
from riaft_dist.sampler.jit import kernel
from riaft_dist.sampler.rows import add_then_sum
from riaft_dist.sampler.state import LEAF, Design, State
from riaft_dist.sampler.trees import mask_id


class Credit(NamedTuple):
    """What each variable is credited with, summed over draws.

    A variable's part of the fit on a row is `by_row` plus `shared`.
    """

    by_row: Array  # float32 (variables, 64 * words)
    shared: Array  # (variables,)
    inclusion: Array  # (variables,) share of the forest's splits


@kernel
def credit_variables(state: State, credit: Credit) -> None:
    """Credit each split's variable with the steps from the node's mean fit to its children's, / σ.

    An inner node's `value` is free between sweeps, and takes its mean fit.
    """
    forest = state.forest
    queue = state.queue
    inverse_sigma = 1 / math.sqrt(state.variances[0].sigma2)
    n_splits = 0
    for tree in range(forest.trees.size):
        n_splits += forest.trees[tree].n_leaves - 1
    for tree in range(forest.trees.size):
        nodes = forest.nodes[tree]
        for index in range(2 * forest.trees[tree].n_leaves - 2, -1, -1):
            node = nodes[index]
            if node.left == LEAF:
                continue
            left, right = nodes[node.left], nodes[node.left + 1]
            node.value = (left.rows * left.value + right.rows * right.value) / node.rows
            to_right = (right.value - node.value) * inverse_sigma
            queue.add_ids[0] = mask_id(forest, tree, node.left)
            queue.amounts[0] = (left.value - right.value) * inverse_sigma
            queue.add_ids[1] = mask_id(forest, tree, index)
            queue.amounts[1] = to_right
            if index == 0:
                credit.shared[node.variable] += to_right
            add_then_sum(credit.by_row[node.variable], forest.masks, queue, 1 + (index > 0), 0)
            credit.inclusion[node.variable] += 1 / n_splits


@kernel
def store_draw(design: Design, state: State, centre: float, draws: Draws, draw: int) -> None:
    """Write the state as draw number `draw`. An inner node takes its right child's `value`."""
    forest = state.forest
    variances = state.variances[0]
    position = draws.first_split[draw]
    base = centre
    for tree in range(forest.trees.size):
        nodes = forest.nodes[tree]
        n_nodes = 2 * forest.trees[tree].n_leaves - 1
        for index in range(n_nodes - 1, -1, -1):
            if nodes[index].left != LEAF:
                nodes[index].value = nodes[nodes[index].left + 1].value
        base += nodes[0].value
        for index in range(n_nodes):
            node = nodes[index]
            if node.left != LEAF:
                split = draws.splits[position]
                split.rule = design.first_rule[node.variable] + node.cut
                split.step = nodes[node.left].value - node.value
                split.node = index
                split.left = node.left
                position += 1
    draws.first_split[draw + 1] = position
    draws.base[draw] = base
    draws.sigma[draw] = math.sqrt(variances.sigma2)
    for k in range(state.intercepts.size):
        draws.intercepts[draw, k] = state.intercepts[k]
    if state.intercepts.size:
        draws.cluster_sd[draw] = math.sqrt(variances.alpha * variances.tau2)
