"""Covariates that describe a cluster, such as a hospital's size, and not a patient."""

from dataclasses import replace

import numpy as np

from riaft_dist.base.types import Array
from riaft_dist.data.cohort import Cohort

_REPEATS = 5  # a column with fewer could agree within its clusters by chance


def cluster_level(cohort: Cohort) -> Array:
    """Tell which covariates have one value in each cluster, wherever they are observed."""
    if not cohort.cluster_labels:
        return np.zeros(len(cohort.names), bool)
    starts = _starts(cohort)
    highest = np.fmax.reduceat(cohort.values, starts)
    varies = (highest > np.fmin.reduceat(cohort.values, starts)).any(axis=0)
    repeats = (~np.isnan(cohort.values)).sum(axis=0) - (~np.isnan(highest)).sum(axis=0)
    return ~varies & (repeats >= _REPEATS)


def one_row_per_cluster(cohort: Cohort, wanted: Array, more: list[Array]) -> tuple[Cohort, Array]:
    """Make a cohort with a row for each cluster that has patients, and find each patient's row.

    It has the wanted cluster-level covariates, and then the means of the columns in `more`.
    """
    starts = _starts(cohort)
    place = np.searchsorted(starts, np.arange(cohort.size), "right") - 1
    kept = cohort.keeping([name for name, w in zip(cohort.names, wanted, strict=True) if w])
    columns = list(np.fmax.reduceat(kept.values, starts).T)
    for column in more:
        seen = ~np.isnan(column)
        counts = np.bincount(place, seen)
        sums = np.bincount(place, np.where(seen, column, 0))
        columns.append(np.where(counts > 0, sums / counts.clip(1), np.nanmean(column)))
    none = np.zeros(starts.size, np.int64)
    clusters = replace(
        kept.among(starts),
        values=np.column_stack(columns),
        names=(*kept.names, *[""] * len(more)),
        levels=(*kept.levels, *[()] * len(more)),
        cluster=none,
        cluster_labels=(),
        arm=none,
        arm_labels=(),
    )
    return clusters, place


def _starts(cohort: Cohort) -> Array:
    """Find the first patient of each cluster."""
    return np.flatnonzero(np.diff(cohort.cluster, prepend=-1))
