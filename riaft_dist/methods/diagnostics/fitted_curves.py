"""The model's curves for each arm's own patients, in the form of their nonparametric estimate."""

import numpy as np

from riaft_dist.base.types import Array
from riaft_dist.methods.effects.hazard_steps import exposures, hazards, incidences
from riaft_dist.survival.outcome import Outcome
from riaft_dist.survival.scales import EVENT_FREE


def curve_sums(fitted: Array, outcome: Outcome, times: Array) -> Array:
    """Sum some patients' fitted curves (scales, times, patients), for `fitted_curves`.

    With delayed entry the patients at risk change, so the sums are of exposures and of hazards.
    """
    if outcome.entry is not None:
        at_risk = exposures(outcome.at_middles(), times)
        return np.vstack([at_risk.sum(axis=1), (at_risk * hazards(fitted)).sum(axis=2)])
    survival = fitted[EVENT_FREE].sum(axis=1, dtype=float)
    if outcome.competing is None:
        return survival
    return np.vstack([survival, incidences(fitted).sum(axis=2, dtype=float)])


def fitted_curves(sums: Array, arm: Array, outcome: Outcome) -> Array:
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
