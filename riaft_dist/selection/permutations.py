"""Which patients exchange their outcomes under the null hypothesis."""

import numpy as np
from numpy.random import Generator

from riaft_dist.data.cohort import Cohort
from riaft_dist.errors import counted, listing
from riaft_dist.sampler.state import Array

_ENOUGH_FREEDOM = 0.75


def freedom(strata: Array) -> int:
    """How many rows a permutation within the strata is expected to move."""
    return strata.size - np.unique(strata).size


def permutation_strata(cohort: Cohort, within_cluster: bool) -> Array:
    """Outcomes stay in their cluster, and also in their arm if that leaves enough to permute.

    The null then keeps the effects of both, so a covariate gains nothing by being related to them.
    """
    if not within_cluster:
        return np.zeros(cohort.size, np.int64)
    cells = cohort.cluster * (cohort.arm.max() + 1) + cohort.arm
    return cells if freedom(cells) >= _ENOUGH_FREEDOM * freedom(cohort.cluster) else cohort.cluster


def permute_within(strata: Array, rng: Generator) -> Array:
    """A uniform permutation of the rows among those that keep every row in its stratum."""
    shuffled = rng.permutation(strata.size)
    permutation = np.empty_like(shuffled)
    by_stratum = shuffled[np.argsort(strata[shuffled], kind="stable")]
    permutation[np.argsort(strata, kind="stable")] = by_stratum
    return permutation


def check_permutable(cohort: Cohort, warnings: list[str]) -> None:
    """Say what a permutation within clusters cannot test."""
    if not cohort.cluster_labels:
        return
    starts = np.flatnonzero(np.diff(cohort.cluster, prepend=-1))
    varies = np.fmax.reduceat(cohort.values, starts) > np.fmin.reduceat(cohort.values, starts)
    if fixed := [cohort.names[j] for j in np.flatnonzero(~varies.any(axis=0))]:
        warnings.append(
            f"{counted(len(fixed), 'covariate')} constant within every cluster ({listing(fixed)}): "
            "a permutation within clusters cannot test these, so not being selected says nothing."
        )
    if freedom(cohort.cluster) < _ENOUGH_FREEDOM * cohort.size:
        warnings.append(
            f"Clusters hold {cohort.size / starts.size:.1f} patients on average, which leaves "
            "little to permute within them: the selection has less power."
        )
