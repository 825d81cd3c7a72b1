"""Which patients exchange their outcomes under the null hypothesis."""

import numpy as np
from numpy.random import Generator

from riaft_dist.base.errors import counted, listing
from riaft_dist.base.settings import Settings
from riaft_dist.base.types import Array
from riaft_dist.data.cluster_level import cluster_level
from riaft_dist.data.cohort import Cohort

_ENOUGH_FREEDOM = 0.75
_ENOUGH_CLUSTERS = 20
_ENTRY_GROUPS = (20, 10, 5, 3, 2)


def freedom(strata: Array) -> int:
    """How many rows a permutation within the strata is expected to move."""
    return strata.size - np.unique(strata).size


def permutation_strata(cohort: Cohort, within_cluster: bool, by_entry: bool = False) -> Array:
    """Give each patient the stratum within which outcomes are permuted.

    Outcomes stay in their cluster, and also in their arm if that leaves enough to permute.
    The null then keeps the effects of both, so a covariate gains nothing by being related to them.
    `by_entry` does the same for the time of entry, in as many groups as leave enough.
    """
    if not within_cluster:
        return np.zeros(cohort.size, np.int64)
    cells = cohort.cluster * (cohort.arm.max() + 1) + cohort.arm
    enough = _ENOUGH_FREEDOM * freedom(cohort.cluster)
    strata = cells if freedom(cells) >= enough else cohort.cluster
    for entry in cohort.outcome.baseline_columns.values() if by_entry else ():
        for count in _ENTRY_GROUPS:
            finer = strata * count + np.sort(entry).searchsorted(entry) * count // entry.size
            if freedom(finer) >= enough:
                return finer
    return strata


def permute_within(strata: Array, rng: Generator) -> Array:
    """A uniform permutation of the rows among those that keep every row in its stratum."""
    shuffled = rng.permutation(strata.size)
    permutation = np.empty_like(shuffled)
    by_stratum = shuffled[np.argsort(strata[shuffled], kind="stable")]
    permutation[np.argsort(strata, kind="stable")] = by_stratum
    return permutation


def tests_between(settings: Settings) -> bool:
    """Whether cluster-level covariates have their own test. Shares of splits cannot serve in it."""
    return settings.permute == "within-cluster" and settings.importance != "vip"


def check_permutable(cohort: Cohort, settings: Settings, warnings: list[str]) -> None:
    """Warn of what the permutations cannot test."""
    count = len(cohort.cluster_labels)
    if fixed := [cohort.names[j] for j in np.flatnonzero(cluster_level(cohort))]:
        found = (
            f"{counted(len(fixed), 'covariate')} constant within every cluster ({listing(fixed)})"
        )
        if not tests_between(settings):
            warnings.append(
                f"{found}: only --permute within-cluster with --importance contribution tests "
                "these properly, so here neither selection nor its absence says much."
            )
        elif count < _ENOUGH_CLUSTERS:
            warnings.append(
                f"{found}: these are tested between clusters, and {count} are too few to tell, "
                "so not being selected says little."
            )
    within = count and settings.permute == "within-cluster"
    if within and freedom(cohort.cluster) < _ENOUGH_FREEDOM * cohort.size:
        warnings.append(
            f"Clusters hold {cohort.size / count:.1f} patients on average, which leaves "
            "little to permute within them: the selection has less power."
        )
