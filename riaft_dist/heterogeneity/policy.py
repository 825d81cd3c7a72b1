"""A policy tree of depth two at most: a simple rule of whom to give which arm."""

from typing import NamedTuple

import numpy as np

from riaft_dist.base.types import Array
from riaft_dist.data.cohort import Cohort
from riaft_dist.heterogeneity.tree import Criterion, shortest_between, wording

_DEPTH = 2
_SMALLEST = 0.05  # share of the patients in a leaf
_CUTS = np.arange(1, 20) / 20
_LEAST_GAIN = 0.1  # of what knowing every patient's best arm would gain


class Leaf(NamedTuple):
    """One leaf of a policy tree, with the arm that its patients would be given."""

    criteria: tuple[Criterion, ...]
    inside: Array  # (patients,) of bool, also for those outside the training folds
    arm: int

    @property
    def rule(self) -> str:
        return wording(self.criteria)


def learn_rule(cohort: Cohort, benefits: Array, training: Array) -> list[Leaf]:
    """Grow a policy tree greedily, to maximise the training patients' total predicted benefit.

    A split must gain more than a tenth of what giving every patient their own best arm would gain
    over the best single arm.

    Parameters
    ----------
    cohort : Cohort
        With no missing value.
    benefits : (arms, patients) array
    training : (patients,) array of bool

    Returns
    -------
    list of Leaf
    """
    own = benefits[:, training]
    least_gain = _LEAST_GAIN * (own.max(axis=0).sum() - own.sum(axis=1).max())
    smallest = max(_SMALLEST * training.sum(), 1)

    def grow(criteria: tuple[Criterion, ...], inside: Array) -> list[Leaf]:
        rows = np.flatnonzero(inside & training)
        totals = benefits[:, rows].sum(axis=1)
        leaf = Leaf(criteria, inside, int(totals.argmax()))
        if len(criteria) == _DEPTH:
            return [leaf]
        splits = (
            _best_split(cohort, j, benefits, rows, smallest) for j in range(len(cohort.names))
        )
        value, sides = max(splits, key=lambda split: split[0], default=(-np.inf, []))
        if value - totals.max() <= least_gain + 1e-9:
            return [leaf]
        return [end for new, meets in sides for end in grow((*criteria, new), inside & meets)]

    return grow((), np.ones(cohort.size, bool))


def _best_split(
    cohort: Cohort, j: int, benefits: Array, rows: Array, smallest: float
) -> tuple[float, list[tuple[Criterion, Array]]]:
    """Find the best division of the rows by one variable: its total benefit, and its two sides."""
    name = cohort.names[j]
    levels = cohort.levels[j]
    column = cohort.values[:, j]
    if levels:  # those that favour an arm most go to one side
        codes = column.astype(int)
        centred = benefits - benefits.mean(axis=0)
        counts = np.bincount(codes[rows], minlength=len(levels)).clip(1)
        means = [np.bincount(codes[rows], own[rows], len(levels)) / counts for own in centred]
        lines = [own[codes] for own in means]
    else:
        lines = [column]
    best = (-np.inf, np.zeros(0, bool))
    total = benefits[:, rows].sum(axis=1)
    for line in lines:
        cuts = np.unique(np.quantile(line[rows], _CUTS, method="lower"))
        left = line[rows, None] <= cuts
        sums = benefits[:, rows] @ left
        sizes = left.sum(axis=0)
        values = sums.max(axis=0) + (total[:, None] - sums).max(axis=0)
        values[np.minimum(sizes, rows.size - sizes) < smallest] = -np.inf
        if values.max() > best[0]:
            best = values.max(), line <= cuts[values.argmax()]
    value, low = best
    if not low.size:
        return value, []
    if levels:
        named = (tuple(levels[k] for k in np.unique(codes[side])) for side in (low, ~low))
        first, second = (Criterion(name, levels=own) for own in named)
    else:
        bound = shortest_between(column[low].max(), column[~low].min())
        first, second = Criterion(name, at_most=bound), Criterion(name, above=bound)
    return value, [(first, low), (second, ~low)]
