"""The tree prior in plain Python, sharing no code with the sampler's moves.

A tree is None (a leaf) or (variable, cut, left, right).
"""

import numpy as np

from riaft_dist.sampler.rules import ORDERED, SUBSETS
from riaft_dist.sampler.state import LEAF


def goes_left(rules, codes, variable, cut):
    column = codes[variable].astype(int)
    if rules.kinds[variable] == ORDERED:
        return column <= cut
    if rules.kinds[variable] == SUBSETS:
        return (cut + 1) >> column & 1 == 1
    return column == cut


def all_trees(rules, codes, rows=None, open_cuts=None, depth=0):
    """Every tree without an empty leaf: (tree, unnormalised prior, its leaves' rows)."""
    rows = np.ones(codes.shape[1], bool) if rows is None else rows
    open_cuts = open_cuts or [range(n) for n in np.diff(rules.first)]
    split = 0.95 / (1 + depth) ** 2
    trees = [(None, 1 - split, [rows])]
    for variable, cuts in enumerate(open_cuts):
        for cut in cuts:
            left = goes_left(rules, codes, variable, cut)
            if not (rows & left).any() or not (rows & ~left).any():
                continue
            below, above = list(open_cuts), list(open_cuts)
            if rules.kinds[variable] == ORDERED:
                below[variable], above[variable] = range(cuts.start, cut), range(cut + 1, cuts.stop)
            weight = split / len(open_cuts) / len(cuts)
            trees += [
                ((variable, cut, a, b), weight * p * q, leaves_a + leaves_b)
                for a, p, leaves_a in all_trees(rules, codes, rows & left, below, depth + 1)
                for b, q, leaves_b in all_trees(rules, codes, rows & ~left, above, depth + 1)
            ]
    return trees


def stored_tree(draws, draw, rules):
    """The tree of a stored forest that has only one."""
    splits = draws.splits[draws.first_split[draw] : draws.first_split[draw + 1]].tolist()
    by_node = {node: (rule, left) for rule, _, node, left in splits}
    first = rules.first.tolist()

    def build(node):
        if node not in by_node:
            return None
        rule, left = by_node[node]
        variable = max(v for v in range(len(first) - 1) if first[v] <= rule)
        return variable, rule - first[variable], build(left), build(left + 1)

    return build(0)


def pack(rows):
    padded = np.zeros(-(-rows.shape[-1] // 64) * 64, bool)
    padded[: rows.size] = rows
    return np.packbits(padded, bitorder="little").view(np.uint64)


def plant(forest, index, tree, rules, codes, leaf_values):
    """Write a tree into a chain's forest, and return its fit."""
    nodes, lists = forest.nodes[index], forest.trees[index]
    fit, leaves, twigs = np.zeros(codes.shape[1]), [], []
    queue = [(tree, np.ones(codes.shape[1], bool), 0, 0)]
    for place, (branch, rows, parent, depth) in enumerate(queue):
        node = nodes[place]
        node["rows"], node["parent"], node["depth"], node["left"] = rows.sum(), parent, depth, LEAF
        forest.masks[place * forest.trees.size + index] = pack(rows)
        if branch is None:
            fit[rows] = node["value"] = leaf_values[len(leaves)]
            leaves.append(place)
            continue
        node["variable"], node["cut"], node["left"] = *branch[:2], len(queue)
        left = goes_left(rules, codes, *branch[:2])
        queue.append((branch[2], rows & left, place, depth + 1))
        queue.append((branch[3], rows & ~left, place, depth + 1))
        if branch[2:] == (None, None):
            twigs.append(place)
    lists["n_leaves"], lists["n_twigs"] = len(leaves), len(twigs)
    lists["leaves"][: len(leaves)], lists["twigs"][: len(twigs)] = leaves, twigs
    return fit


def walk(nodes, rules, codes, node=0, rows=None):
    """A live tree's fit and each variable's contribution to it, by plain recursion."""
    rows = np.ones(codes.shape[1], bool) if rows is None else rows
    if nodes[node]["left"] == LEAF:
        return nodes[node]["value"] * rows, np.zeros(codes.shape)
    variable, child = nodes[node]["variable"], int(nodes[node]["left"])
    left = goes_left(rules, codes, variable, nodes[node]["cut"])
    sides = [rows & left, rows & ~left]
    parts = [walk(nodes, rules, codes, child + i, side) for i, side in enumerate(sides)]
    fit, credit = parts[0][0] + parts[1][0], parts[0][1] + parts[1][1]
    for side in sides:
        credit[variable, side] += fit[side].mean() - fit[rows].mean()
    return fit, credit
