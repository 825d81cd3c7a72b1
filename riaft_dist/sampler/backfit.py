"""One backfitting pass: a move and new leaf values for each tree in turn.

Each tree costs one pass over the rows, which applies the previous tree's update and takes this
tree's sums. The last leaf is spared both: its sum follows from the running total, and its
update is applied to all rows at once, through a scalar offset.

With very many rows, a large tree's turn visits only the move's own leaves and a few others, so
that its cost does not grow with the tree. The rest keep their values, which is as valid a step.
"""

import math

from numpy.random import Generator

from riaft_dist.sampler.jit import inline, kernel
from riaft_dist.sampler.moves import GROW, PRUNE, STAY, Move, acceptance, propose
from riaft_dist.sampler.rows import add_then_sum, add_to_rows, count_shared, sum_rows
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
def _choose_leaves(state: State, tree: int, move: Move, count: int, uniform: float) -> None:
    """Queue the sums of `count` leaves: the move's own, and a run of others from a random one.

    The rest are marked by a total of NaN.
    """
    lists, nodes = state.forest.trees[tree], state.forest.nodes[tree]
    of_twig = move.kind != STAY and move.kind != GROW
    others = count - (move.kind == GROW) - 2 * of_twig
    n_queued = 0
    first = int(uniform * lists.n_leaves)
    for j in range(lists.n_leaves):
        index = lists.leaves[(first + j) % lists.n_leaves]
        leaf = nodes[index]
        own = leaf.parent == move.node if of_twig else move.kind == GROW and index == move.node
        leaf.total = math.nan
        if own or others > 0:
            state.queue.sum_ids[n_queued] = mask_id(state.forest, tree, index)
            n_queued = n_queued + 1
            others = others - (not own)


@inline
def _total_chosen(state: State, tree: int, count: int, offset: float) -> None:
    """Do as `_total_leaves`, for the leaves that `_choose_leaves` queued."""
    for j in range(count):
        leaf = state.forest.nodes[tree, state.queue.sum_ids[j] // state.forest.trees.size]
        leaf.total = state.queue.sums[j] + leaf.rows * (offset + leaf.value)


@inline
def _proposed_total(state: State, tree: int, move: Move, left_sum: float) -> float:
    """Sum the residual that leaves this tree out over a grow's or change's new left child."""
    forest = state.forest
    nodes = forest.nodes[tree]
    node = nodes[move.node]
    if move.kind == GROW:
        return float(left_sum + move.left_rows * node.value)
    were_left = count_shared(
        forest.masks[proposal_id(forest)], forest.masks[mask_id(forest, tree, node.left)]
    )
    were_right = move.left_rows - were_left
    return float(
        left_sum + were_left * nodes[node.left].value + were_right * nodes[node.left + 1].value
    )


@inline
def _merge_values(state: State, tree: int, node: int) -> float:
    """Give all rows of a twig its right child's value. Returns the change in the residual's sum."""
    nodes = state.forest.nodes[tree]
    queue = state.queue
    left = nodes[node].left
    nodes[node].value = nodes[left + 1].value
    step = nodes[left].value - nodes[node].value
    queue.add_ids[0] = mask_id(state.forest, tree, left)
    queue.amounts[0] = step
    add_then_sum(state.residual, state.forest.masks, queue, 1, 0)
    return float(nodes[left].rows * step)


@inline
def _try_move(
    design: Design, state: State, tree: int, move: Move, left_sum: float, ridge: float, draw: float
) -> float:
    """Accept or reject the move. Returns the change in the residual's sum.

    `left_sum` is the residual's sum over the proposed left child, and `draw` is uniform.
    """
    forest = state.forest
    sigma2 = state.variances[0].sigma2
    nodes = forest.nodes[tree]
    node = nodes[move.node]
    if move.kind != GROW:
        node.total = nodes[node.left].total + nodes[node.left + 1].total
    left_total = 0.0 if move.kind == PRUNE else _proposed_total(state, tree, move, left_sum)
    if not draw < acceptance(forest.trees[tree], nodes, move, left_total, sigma2, ridge):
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
        nodes[node.left].total = left_total
        nodes[node.left + 1].total = node.total - left_total
    return change


@inline
def _draw_leaves(
    state: State, tree: int, ridge: float, whole: bool, rng: Generator
) -> tuple[float, float, int]:
    """Draw each leaf from N(S / (n + λ), σ² / (n + λ)), for n rows with sum S and the ridge λ.

    Queues the residual's update. Returns the change in its sum and in its offset, and the length
    of the queue. Unless the `whole` tree is visited, leaves without a total are passed over.
    """
    forest = state.forest
    queue = state.queue
    lists, nodes = forest.trees[tree], forest.nodes[tree]
    change = shift = 0.0
    last = lists.n_leaves - 1
    n_drawn = 0
    for j in range(last, -1, -1):
        leaf = nodes[lists.leaves[j]]
        if not whole and math.isnan(leaf.total):
            continue
        weight = 1 / (leaf.rows + ridge)
        spread = math.sqrt(state.variances[0].sigma2 * weight)
        value = leaf.total * weight + spread * rng.standard_normal()
        step = leaf.value - value
        leaf.value = value
        change += leaf.rows * step
        shift = step if whole and j == last else shift
        place = j if whole else n_drawn
        n_drawn = n_drawn + 1
        queue.add_ids[place] = mask_id(forest, tree, lists.leaves[j])
        queue.amounts[place] = step - shift
    return change, shift, n_drawn - whole


@kernel
def backfit(design: Design, state: State, leaf_variance: float, rng: Generator) -> None:
    """Update every tree given the others, by Bayesian backfitting (Chipman et al. 2010).

    A tree takes one Metropolis-Hastings move with its leaves integrated out. Then each leaf comes
    from N(S / (n + λ), σ² / (n + λ)), where its n rows have the partial residuals' sum S.

    Parameters
    ----------
    design
        The rows that each splitting rule sends left.
    state
        Its forest and its residual are updated.
    leaf_variance
        The prior variance of a leaf, which sets the ridge λ = σ² / leaf_variance.
    """
    forest = state.forest
    queue = state.queue
    ridge = state.variances[0].sigma2 / leaf_variance
    # The residual is state.residual + offset once the queued additions are made.
    total = sum_rows(state.residual[: design.n_rows])
    offset = 0.0
    n_queued = 0

    for tree in range(forest.trees.size):
        lists = forest.trees[tree]
        move = propose(design, forest, tree, rng.random())

        whole = lists.n_leaves <= design.most_visited + 1
        count = lists.n_leaves - 1 if whole else design.most_visited
        if whole:
            for j in range(count):
                queue.sum_ids[j] = mask_id(forest, tree, lists.leaves[j])
        else:
            _choose_leaves(state, tree, move, count, rng.random())
        queue.sum_ids[count] = proposal_id(forest)
        add_then_sum(state.residual, forest.masks, queue, n_queued, count + (move.left_rows > 0))
        if whole:
            _total_leaves(state, tree, total, offset)
        else:
            _total_chosen(state, tree, count, offset)

        if move.kind != STAY:
            left_sum = queue.sums[count] + move.left_rows * offset
            total += _try_move(design, state, tree, move, left_sum, ridge, rng.random())
        change, shift, n_queued = _draw_leaves(state, tree, ridge, whole, rng)
        total = total + change
        offset = offset + shift

    add_then_sum(state.residual, forest.masks, queue, n_queued, 0)
    add_to_rows(state.residual[: design.n_rows], offset)
