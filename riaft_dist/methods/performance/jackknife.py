"""Intervals for any measure, by leaving out one group of patients at a time."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy.special import stdtrit

from riaft_dist.base.types import Array

FEWEST_CLUSTERS = 10  # with fewer, intervals are for these clusters, and patients are left out


def deal_clusters(cluster: Array, weights: Array, count: int, rng: Generator) -> Array:
    """Give each patient a group. Clusters stay whole, and the groups' weights come out even."""
    totals, loads = np.bincount(cluster, weights), np.zeros(count)
    groups = np.empty(totals.size, int)
    for own in np.argsort(-totals * rng.uniform(0.5, 1, totals.size)):
        groups[own] = loads.argmin()
        loads[groups[own]] += totals[own]
    return groups[cluster]


def jackknife_groups(cluster: Array, most: int, rng: Generator) -> Array:
    """Divide the patients into groups, of whole clusters if there are enough of those."""
    count = np.unique(cluster).size
    if count >= FEWEST_CLUSTERS:
        return deal_clusters(cluster, np.ones(cluster.size), min(count, most), rng)
    return rng.permutation(cluster.size) % most


def with_limits(measure: Callable[[Array], Array], groups: Array) -> Array:
    """Compute a measure of the marked patients, with its 95% limits on a new first axis."""
    labels = np.unique(groups)
    whole = measure(np.ones(groups.size, bool))
    moves = np.array([measure(groups != label) - whole for label in labels])
    margin = stdtrit(labels.size - 1, 0.975) * np.sqrt((labels.size - 1) * (moves**2).mean(axis=0))
    return np.array([whole, whole - margin, whole + margin])
