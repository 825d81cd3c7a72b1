"""Whether the arms can be compared: the balance of covariates, and the overlap of propensities."""

from typing import NamedTuple

import numpy as np

from riaft_dist.base.errors import counted
from riaft_dist.base.records import Record
from riaft_dist.base.types import Array
from riaft_dist.data.cohort import Cohort

BEFORE, AFTER, VARIANCE = range(3)
BINS = np.linspace(0, 1, 41)
_TOLERATED = 0.05  # share outside common support, beyond what chance leaves there


def balance_terms(cohort: Cohort) -> list[tuple[int, str | None]]:
    """List what is compared: each number, and each level of each category."""
    return [(j, level) for j, levels in enumerate(cohort.levels) for level in levels or [None]]


def arm_moments(cohort: Cohort, codes: Array, weights: Array) -> Array:
    """Give each term's mean, weighted mean and variance in each arm.

    Parameters
    ----------
    cohort : Cohort
    codes : (variables, patients) array
        One imputation's. A missing value is the mean of the observed ones that share its code.
    weights : (patients,) array

    Returns
    -------
    (3, terms, arms) array
    """
    n_arms = len(cohort.arm_labels)
    arm = cohort.arm
    moments = []
    sizes = np.bincount(arm)
    mass = np.bincount(arm, weights)
    for values, own, levels in zip(cohort.values.T, codes, cohort.levels, strict=False):
        known = ~np.isnan(values)
        if levels:
            cells = own.astype(int) * n_arms + arm
            before, after = (
                np.bincount(cells, by, len(levels) * n_arms).reshape(-1, n_arms) / total
                for by, total in ((None, sizes), (weights, mass))
            )
            moments.append([before, after, before * (1 - before)])
            continue
        counts = np.bincount(own[known], minlength=own.max() + 1)
        typical = np.bincount(own[known], values[known], counts.size) / counts.clip(1)
        x = np.where(known, values, typical[own])
        before = np.bincount(arm, x) / sizes
        variance = np.bincount(arm, (x - before[arm]) ** 2) / (sizes - 1).clip(1)
        moments.append([before[None], np.bincount(arm, x * weights)[None] / mass, variance[None]])
    return np.concatenate([np.empty((3, 0, n_arms)), *map(np.array, moments)], axis=1)


def standardised_differences(moments: Array, treatment: int, reference: int) -> Array:
    """Compute the standardised mean differences, before and after weighting.

    Both are divided by the unweighted pooled standard deviation (Austin and Stuart 2015).

    Parameters
    ----------
    moments : (3, terms, arms) array
        From `arm_moments`.
    treatment, reference : int

    Returns
    -------
    (2, terms) array
    """
    spread = np.sqrt(moments[VARIANCE][:, [treatment, reference]].mean(axis=1))
    differences = moments[:VARIANCE, :, treatment] - moments[:VARIANCE, :, reference]
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(np.abs(differences) < 1e-12, 0, differences / spread)


class Overlap(NamedTuple):
    """The distribution of the propensity scores in each arm, and their common support."""

    histograms: Array  # (arm scored, arm received, bins) counts of patients
    support: Array  # (arm scored, 2) the range of that score which all arms reach
    outside: Array  # (arm received,) counts of patients


class Support(Record):
    """The patients outside common support."""

    outside: int
    share: float
    by_arm: dict[str, int]
    poor: bool


def common_support(scores: Array, received: Array) -> Overlap:
    """Find the range of propensity scores that all arms reach, and count who is outside it.

    A patient is inside if each of their scores is within its range in every arm.

    Parameters
    ----------
    scores : (patients, arms) array
    received : (patients,) array of int

    Returns
    -------
    Overlap
    """
    by_arm = [scores[received == arm] for arm in range(scores.shape[1])]
    low = np.max([part.min(axis=0) for part in by_arm], axis=0)
    high = np.min([part.max(axis=0) for part in by_arm], axis=0)
    outside = ((scores < low) | (scores > high)).any(axis=1)
    histograms = [
        [np.histogram(part[:, arm], BINS)[0] for part in by_arm] for arm in range(low.size)
    ]
    counts = np.bincount(received[outside], minlength=low.size)
    return Overlap(np.array(histograms), np.column_stack([low, high]), counts)


def check_overlap(arms: tuple[str, ...], overlap: Overlap, warnings: list[str]) -> Support:
    """Count the patients outside common support, and warn if they are more than chance leaves."""
    sizes = overlap.histograms[0].sum(axis=1)
    count = int(overlap.outside.sum())
    share = count / int(sizes.sum())
    # Even under randomisation, about 1 / n of the patients lie beyond each extreme of an arm of n.
    poor = bool(share > _TOLERATED + min(0.5, 2 * (len(arms) - 1) * (1 / sizes).sum()))
    if poor:
        warnings.append(
            f"{counted(count, 'patient')} ({share:.0%}) outside common support: some arm has "
            "nobody with propensity scores like theirs, so their effects are extrapolated. "
            "Restrict the cohort to patients who could have received any arm, or quote the ATT."
        )
    by_arm = dict(zip(arms, overlap.outside.tolist(), strict=True))
    return Support(outside=count, share=share, by_arm=by_arm, poor=poor)
