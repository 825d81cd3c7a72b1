"""The doubly robust correction of each draw's mean outcomes (after Yiu et al. 2025).

Among those given an arm, weighted to resemble the target population, the draw's mean is compared
with the mean of the pseudo-outcomes. The difference in log odds is added to the draw's mean for
the population. Each draw has its own Bayesian bootstrap of the patients.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from riaft_dist.base.types import Array

_EDGE = 1e-6  # curves are float32


class Corrected(NamedTuple):
    """Survival and RMST under one arm. Each is (populations, 2, times, draws)."""

    model: Array
    points: Array  # their mean is the estimate
    draws: Array  # these give the limits


class ArmSums:
    """What the correction needs for one arm, added up over blocks of patients."""

    def __init__(self, n_populations: int, times: Array, n_draws: int) -> None:
        self.times = times
        self.sizes, self.weight, self.squares = np.zeros((3, n_populations))
        self.mass = np.zeros((n_draws, 1, n_populations))
        self.model, self.fitted, self.seen = np.zeros((3, 2, n_draws, times.size, n_populations))

    def add_model(self, curves: Array, members: Array) -> None:
        """Add curves (2, draws, times, rows) to the populations that rows are members of."""
        self.model += (curves.reshape(-1, len(members)) @ members.astype("f4")).reshape(
            self.model.shape
        )
        self.sizes += members.sum(axis=0)

    def add_given(self, curves: Array, pseudo: Array, weights: Array, rng: Generator) -> None:
        """Add the rows that were given the arm, with their weights (rows, populations)."""
        shape = (len(self.mass), len(weights), 1)
        resampled = rng.standard_exponential(shape, np.float32) * weights.astype("f4")
        self.fitted += curves @ resampled
        self.seen += pseudo[:, None].astype("f4") @ resampled
        self.mass += np.ones((1, len(weights)), "f4") @ resampled
        self.weight += weights.sum(axis=0)
        self.squares += (weights**2).sum(axis=0)

    def model_means(self) -> Array:
        """Give the model's own means: (populations, 2, times, draws)."""
        return (self.model / self.sizes).transpose(3, 0, 2, 1)

    def corrected(self, rng: Generator) -> Corrected:
        """Correct the means.

        The limits have Jeffreys's prior, as half a patient with an event and half a patient
        without. An arm with no event yet would otherwise seem certain to have none.
        """
        unit = np.array([np.ones(self.times.size), self.times])[:, None, :, None]
        model, fitted = self.model / self.sizes / unit, self.fitted / self.mass / unit
        with_event, without = rng.standard_gamma(0.5, (2, *self.mass.shape))
        per_patient = self.squares / self.weight
        after_event = np.array([0, 0.5])[:, None, None, None]  # its time is uniform
        prior_seen = per_patient * (with_event * after_event + without)
        prior_mass = per_patient * (with_event + without)

        def moved(seen: Array) -> Array:
            top = seen.clip(0, 1) * _odds(model) / _odds(fitted)
            survival, rmst = top / (top + 1 - seen.clip(0, 1)) * unit
            survival = np.maximum.accumulate(survival[:, ::-1], axis=1)[:, ::-1]
            rmst = np.minimum.accumulate(rmst[:, ::-1], axis=1)[:, ::-1]
            return np.array([survival, rmst]).transpose(3, 0, 2, 1)

        return Corrected(
            self.model_means(),
            points=moved(self.seen / unit / self.mass),
            draws=moved((self.seen / unit + prior_seen) / (self.mass + prior_mass)),
        )


def _odds(share: Array) -> Array:
    inside = share.clip(_EDGE, 1 - _EDGE)
    return inside / (1 - inside)
