"""inTrees (Deng 2019): extract a forest's rules; measure, prune and rank them; condense them.

x is (patients, columns) of whole numbers, and `effect` is (patients,).
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from riaft_dist.base.types import Array

MAX_DEPTH = 3
MIN_SHARE = 0.05  # of the patients, in a rule or a node
_MIN_DECAY = 0.05  # a condition stays if the rule's error grows by this much without it
_MIN_SUPPORT = 0.1  # of the rules, for an interaction to be frequent
_MIN_EXPLAINED = 0.03  # of the effects' variance, by a split of the condensed tree
_SAME = 0.8  # rules that share more of their patients count as one


class Condition(NamedTuple):
    """One side of a split on one column."""

    column: int
    cut: int
    low: bool  # x <= cut, or else x > cut


Rule = tuple[Condition, ...]


def covered(rule: Rule, x: Array) -> Array:
    """Tell which patients meet all of the rule's conditions."""
    inside = np.ones(len(x), bool)
    for column, cut, low in rule:
        inside &= (x[:, column] <= cut) == low
    return inside


def extract(tree: Any, node: int = 0, rule: Rule = ()) -> Iterator[Rule]:
    """Yield the path to every node of a scikit-learn tree, but the root, as a rule."""
    if tree.children_left[node] >= 0:
        for child, low in ((tree.children_left[node], True), (tree.children_right[node], False)):
            longer = (*rule, Condition(int(tree.feature[node]), int(tree.threshold[node]), low))
            yield longer
            yield from extract(tree, child, longer)


def prune(rules: Iterable[Rule], x: Array, effect: Array) -> Counter[Rule]:
    """Drop from each rule, last first, the conditions that hardly lower its error.

    A rule's error is the variance of the effects among the patients whom it covers.

    Parameters
    ----------
    rules : iterable of Rule
    x : (patients, columns) array
    effect : (patients,) array

    Returns
    -------
    Counter of Rule
        How often each pruned rule arose.
    """
    floor = 0.01 * effect.var()

    @cache
    def error(rule: Rule) -> float:
        return float(effect[covered(rule, x)].var())

    def pruned(rule: Rule) -> Rule:
        for condition in reversed(rule):
            shorter = tuple(other for other in rule if other != condition)
            if shorter and error(shorter) - error(rule) < _MIN_DECAY * max(error(rule), floor):
                rule = shorter
        return tuple(sorted(rule))

    return Counter(map(pruned, rules))


def explained(inside: Array, effect: Array) -> float:
    """Compute the between-group sum of squares of the effects, for those inside and the rest."""
    count = int(inside.sum())
    if not 0 < count < inside.size:
        return 0.0
    return float(count * (effect[inside].mean() - effect.mean()) ** 2 / (1 - count / inside.size))


def rank(rules: Iterable[Rule], x: Array, effect: Array, limit: int) -> list[Rule]:
    """List the rules that explain most, leaving out rare ones and near repeats of a better one.

    Parameters
    ----------
    rules : iterable of Rule
    x : (patients, columns) array
    effect : (patients,) array
    limit : int
        The most rules to return.

    Returns
    -------
    list of Rule
        By falling between-group sum of squares. Repeats are found by the Jaccard index.
    """
    best: dict[Rule, Array] = {}
    for rule in sorted(rules, key=lambda r: (-explained(covered(r, x), effect), len(r), r)):
        inside = covered(rule, x)
        overlaps = ((inside & other).sum() / (inside | other).sum() for other in best.values())
        if inside.mean() >= MIN_SHARE and all(share < _SAME for share in overlaps):
            best[rule] = inside
        if len(best) == limit:
            break
    return list(best)


def frequent_interactions(rules: Counter[Rule]) -> dict[tuple[int, ...], float]:
    """Find the pairs of columns that many rules hold, each with its share of the rules."""
    pairs: Counter[tuple[int, ...]] = Counter()
    for rule, count in rules.items():
        for pair in combinations(sorted({condition.column for condition in rule}), 2):
            pairs[pair] += count
    shares = ((pair, count / rules.total()) for pair, count in pairs.most_common())
    return {pair: share for pair, share in shares if share >= _MIN_SUPPORT}


def condense(rules: Iterable[Rule], x: Array, effect: Array) -> list[Rule]:
    """Grow one small regression tree, whose candidate splits are the rules' conditions.

    Parameters
    ----------
    rules : iterable of Rule
    x : (patients, columns) array
    effect : (patients,) array

    Returns
    -------
    list of Rule
        Each node's path, parents first.
    """
    splits = sorted({condition._replace(low=True) for rule in rules for condition in rule})
    sides = [covered((split,), x) for split in splits]
    smallest = MIN_SHARE * effect.size
    needed = _MIN_EXPLAINED * effect.var() * effect.size

    def grow(path: Rule) -> Iterator[Rule]:
        yield path
        rows = covered(path, x)
        gains = [
            explained(side[rows], effect[rows])
            if smallest <= side[rows].sum() <= rows.sum() - smallest
            else 0.0
            for side in (sides if len(path) < MAX_DEPTH else [])
        ]
        if max(gains, default=0) > needed:
            split = splits[int(np.argmax(gains))]
            yield from grow((*path, split))
            yield from grow((*path, split._replace(low=False)))

    return list(grow(()))
