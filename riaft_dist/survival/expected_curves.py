"""A model's curves for a group of patients, in the form of the group's nonparametric estimate."""

import numpy as np

from riaft_dist.base.types import Array
from riaft_dist.survival.outcome import Outcome
from riaft_dist.survival.scales import EVENT_FREE


def curve_sums(fitted: Array, outcome: Outcome, times: Array) -> Array:
    """Sum some patients' fitted curves (scales, times, patients), for `expected_curves`.

    With delayed entry the patients at risk change, so the sums are of exposures and of hazards.
    """
    if outcome.entry is not None:
        at_risk = outcome.at_middles().counting_process.exposures(times)
        return np.vstack(
            [at_risk.sum(axis=1), (at_risk * outcome.kind.step_hazards(fitted)).sum(axis=2)]
        )
    survival = fitted[EVENT_FREE].sum(axis=1, dtype=float)
    if outcome.competing is None:
        return survival
    return np.vstack([survival, outcome.kind.incidences(fitted).sum(axis=2, dtype=float)])


def expected_curves(sums: Array, arm: Array, outcome: Outcome) -> Array:
    """Give survival, and then any incidences, from each arm's sums: (curves, arms, times)."""
    sums = sums.reshape(len(sums), -1, sums.shape[-1]).swapaxes(0, 1)
    if outcome.entry is None:
        return sums / np.bincount(arm)[:, None]
    rates = sums[1:] / sums[0].clip(1e-12)
    survival = np.exp(-rates.sum(axis=0).cumsum(axis=1))
    if outcome.competing is None:
        return survival[None]
    falls = -np.diff(survival, prepend=1) * rates / rates.sum(axis=0).clip(1e-12)
    return np.array([survival, *falls.cumsum(axis=2)])
