"""How far the arms' covariates differ, before and after weighting."""

import numpy as np

from riaft_dist.base.types import Array
from riaft_dist.data.cohort import Cohort

BEFORE, AFTER, VARIANCE = range(3)


def balance_terms(cohort: Cohort) -> list[tuple[int, str | None]]:
    """List what is compared: each number, and each level of each category."""
    return [(j, level) for j, levels in enumerate(cohort.levels) for level in levels or [None]]


def arm_moments(cohort: Cohort, codes: Array, weights: Array) -> Array:
    """Give each term's mean, weighted mean and variance in each arm: (3, terms, arms).

    `codes` is one imputation's. A gap takes the mean of the observed values that share its code.
    """
    n_arms, arm, moments = len(cohort.arm_labels), cohort.arm, []
    sizes, mass = np.bincount(arm), np.bincount(arm, weights)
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
    """Divide the differences in means by the unweighted pooled spread: (2, terms)."""
    spread = np.sqrt(moments[VARIANCE][:, [treatment, reference]].mean(axis=1))
    differences = moments[:VARIANCE, :, treatment] - moments[:VARIANCE, :, reference]
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(np.abs(differences) < 1e-12, 0, differences / spread)
