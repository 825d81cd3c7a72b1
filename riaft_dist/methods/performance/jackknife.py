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
    """Compute a measure of the marked patients, with its 95% limits on a new first axis.

    Groups may differ in size (Busing, Meijer and van der Leeden 1999).
    """
    labels, sizes = np.unique(groups, return_counts=True)
    whole = measure(np.ones(groups.size, bool))
    without = np.stack([measure(groups != label) for label in labels], axis=-1)
    times = groups.size / sizes
    pseudo = times * whole[..., None] - (times - 1) * without
    centre = (pseudo / times).sum(axis=-1, keepdims=True)
    error = np.sqrt(((pseudo - centre) ** 2 / (times - 1)).mean(axis=-1))
    margin = stdtrit(labels.size - 1, 0.975) * error
    return np.array([whole, whole - margin, whole + margin])
