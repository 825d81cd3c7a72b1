"""Edits to the structure of one tree."""

from riaft_dist.base.types import Array
from riaft_dist.sampler.jit import entry, inline, kernel
from riaft_dist.sampler.rows import copy_mask, count_shared, partition
from riaft_dist.sampler.state import LEAF, Design, Forest, Record


@inline
def mask_id(forest: Forest, tree: int, node: int) -> int:
    return int(node * forest.trees.size + tree)


@inline
def proposal_id(forest: Forest) -> int:
    return int(forest.masks.shape[0] - 1)


@inline
def is_twig(nodes: Record, node: int) -> bool:
    left = nodes[node].left
    return bool((left != LEAF) & (nodes[left].left == LEAF) & (nodes[left + 1].left == LEAF))


@kernel
def list_nodes(tree: Record, nodes: Record) -> None:
    """Rebuild the tree's lists of leaves and twigs."""
    n_leaves = n_twigs = 0
    for node in range(2 * tree.n_leaves - 1):
        if nodes[node].left == LEAF:
            tree.leaves[n_leaves] = node
            n_leaves += 1
        elif is_twig(nodes, node):
            tree.twigs[n_twigs] = node
            n_twigs += 1
    tree.n_twigs = n_twigs


@inline
def add_children(forest: Forest, tree: int, node: int) -> None:
    """Give a leaf two children. `set_rule` must follow."""
    nodes = forest.nodes[tree]
    left = 2 * forest.trees[tree].n_leaves - 1
    nodes[node].left = left
    for child in range(left, left + 2):
        nodes[child].left = LEAF
        nodes[child].parent = node
        nodes[child].depth = nodes[node].depth + 1
    forest.trees[tree].n_leaves += 1
    list_nodes(forest.trees[tree], nodes)


@inline
def set_rule(forest: Forest, tree: int, node: int, rule: Array, left_rows: int) -> None:
    """Divide a twig's rows between its children, who inherit its value."""
    nodes = forest.nodes[tree]
    masks = forest.masks
    left = nodes[node].left
    partition(
        masks[mask_id(forest, tree, node)],
        rule,
        masks[mask_id(forest, tree, left)],
        masks[mask_id(forest, tree, left + 1)],
    )
    nodes[left].rows = left_rows
    nodes[left + 1].rows = nodes[node].rows - left_rows
    nodes[left].value = nodes[left + 1].value = nodes[node].value


@entry
def divide_rows(design: Design, forest: Forest) -> None:
    """Work out every node's rows from the trees' rules, after the design has changed."""
    for tree in range(forest.trees.size):
        nodes = forest.nodes[tree]
        masks = forest.masks
        copy_mask(design.all_rows, masks[mask_id(forest, tree, 0)])
        for index in range(2 * forest.trees[tree].n_leaves - 1):
            node = nodes[index]
            own = masks[mask_id(forest, tree, index)]
            node.rows = count_shared(own, own)
            if node.left != LEAF:
                rule = design.rule_masks[design.first_rule[node.variable] + node.cut]
                left, right = mask_id(forest, tree, node.left), mask_id(forest, tree, node.left + 1)
                partition(own, rule, masks[left], masks[right])


@inline
def remove_children(forest: Forest, tree: int, node: int) -> None:
    """Make a twig a leaf. Later nodes move down, so that they stay contiguous and in order."""
    nodes = forest.nodes[tree]
    masks = forest.masks
    gap = nodes[node].left
    nodes[node].left = LEAF
    forest.trees[tree].n_leaves -= 1
    n_nodes = 2 * forest.trees[tree].n_leaves - 1
    for i in range(gap, n_nodes):
        nodes[i] = nodes[i + 2]
        copy_mask(masks[mask_id(forest, tree, i + 2)], masks[mask_id(forest, tree, i)])
    for i in range(n_nodes):
        nodes[i].left -= 2 * (nodes[i].left > gap)
        nodes[i].parent -= 2 * (nodes[i].parent > gap)
    list_nodes(forest.trees[tree], nodes)
