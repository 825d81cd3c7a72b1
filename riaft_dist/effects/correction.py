"""The doubly robust correction of each draw's mean outcomes (after Yiu et al. 2025).

Among those given an arm, weighted to resemble the target population, the draw's mean is compared
with the mean of the pseudo-outcomes. The difference in log odds is added to the draw's mean for
the population. Each draw has its own Bayesian bootstrap of the patients.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from riaft_dist.base.types import Array
from riaft_dist.effects.populations import Population
from riaft_dist.model.stage import ModelStage
from riaft_dist.survival.scales import COMPETING_SCALES, SCALES, SURVIVAL

_EDGE = 1e-6  # curves are float32


class Corrected(NamedTuple):
    """The curves under one arm. Each is (populations, scales, times, draws)."""

    model: Array
    points: Array  # their mean is the estimate
    draws: Array  # these give the limits


class ArmSums:
    """The sums behind one arm's corrected survival and RMST, added up over blocks of patients.

    The corrected mean has the odds O(model) O(seen) / O(fitted). `model` is the draw's mean in the
    population. `seen` and `fitted` are the weighted means of the pseudo-outcomes and of the draw,
    among those given the arm. RMST enters as a share of the time.

    Parameters
    ----------
    n_populations : int
    times : (times,) array
    n_draws : int
    """

    scales: tuple[str, ...] = SCALES[SURVIVAL:]

    def __init__(self, n_populations: int, times: Array, n_draws: int) -> None:
        self.times = times
        self.sizes, self.weight, self.squares = np.zeros((3, n_populations))
        self.mass = np.zeros((n_draws, 1, n_populations))
        shape = len(self.scales), n_draws, times.size, n_populations
        self.model, self.fitted, self.seen = np.zeros((3, *shape))

    def add_model(self, curves: Array, members: Array) -> None:
        """Add curves (scales, draws, times, rows) to the populations that rows are members of."""
        self.model += (curves.reshape(-1, len(members)) @ members.astype("f4")).reshape(
            self.model.shape
        )
        self.sizes += members.sum(axis=0)

    def add_given(self, curves: Array, pseudo: Array, weights: Array, rng: Generator) -> None:
        """Add the patients who were given the arm, under each draw's Bayesian bootstrap weights.

        Parameters
        ----------
        curves : (scales, draws, times, rows) array
        pseudo : (scales, times, rows) array
            The AIPCW pseudo-outcomes.
        weights : (rows, populations) array
            The balancing weights.
        rng : Generator
        """
        shape = (len(self.mass), len(weights), 1)
        resampled = rng.standard_exponential(shape, np.float32) * weights.astype("f4")
        self.fitted += curves @ resampled
        self.seen += pseudo[:, None].astype("f4") @ resampled
        self.mass += np.ones((1, len(weights)), "f4") @ resampled
        self.weight += weights.sum(axis=0)
        self.squares += (weights**2).sum(axis=0)

    def model_means(self) -> Array:
        """Give the model's own means: (populations, scales, times, draws)."""
        return (self.model / self.sizes).transpose(3, 0, 2, 1)

    def corrected(self, rng: Generator) -> Corrected:
        """Correct the means.

        The limits have Jeffreys's prior, as half a patient with an event and half a patient
        without. An arm with no event yet would otherwise seem certain to have none.
        """
        unit = np.array([np.ones(self.times.size), self.times])[:, None, :, None]
        model = self.model / self.sizes / unit
        fitted = self.fitted / self.mass / unit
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


class CompetingSums(ArmSums):
    """The sums on the scales of competing events.

    The event, a competing one and neither share out the patients, and also their time. The
    correction is in the logarithms of those shares, so that they still add up to 1.
    """

    scales = COMPETING_SCALES

    def corrected(self, rng: Generator) -> Corrected:
        """Correct the means. The limits have half a patient with each of the three outcomes."""
        model = self._shares(self.model, self.sizes)
        fitted = self._shares(self.fitted, self.mass)
        event, other, neither = rng.standard_gamma(0.5, (3, *self.mass.shape))
        prior = np.array(
            [[event, other, neither], [event / 2, other / 2, neither + (event + other) / 2]]
        )
        seen = self._shares(self.seen, self.mass)
        times = self.times[:, None]

        def moved(seen: Array) -> Array:
            shares = seen.clip(_EDGE) * model.clip(_EDGE) / fitted.clip(_EDGE)
            lost = (shares / shares.sum(axis=1, keepdims=True))[:, :2]
            lost[1] *= times
            rising = np.minimum.accumulate(lost[..., ::-1, :], -2)[..., ::-1, :]
            (incidence, competing), (time, competing_time) = rising
            curves = (
                incidence,
                time,
                competing,
                1 - incidence - competing,
                times - time - competing_time,
            )
            return np.array(curves).transpose(3, 0, 2, 1)

        with_prior = seen + prior * self.squares / self.weight / self.mass
        return Corrected(self.model_means(), points=moved(seen), draws=moved(with_prior))

    def _shares(self, sums: Array, mass: Array) -> Array:
        """Give the three shares of patients, then of time: (2, 3, draws, times, populations)."""
        incidence, lost, competing, survival, rmst = sums / mass
        lost = lost / self.times[:, None]
        rmst = rmst / self.times[:, None]
        return np.array([[incidence, competing, survival], [lost, 1 - lost - rmst, rmst]])


def _odds(share: Array) -> Array:
    inside = share.clip(_EDGE, 1 - _EDGE)
    return inside / (1 - inside)


class PopulationMeans:
    """Each arm's mean outcomes in some populations, added up a batch of patients at a time.

    Parameters
    ----------
    stage : ModelStage
    populations : sequence of Population
    propensities : (patients, arms) array, or None
        Without them, nothing is corrected.
    times : (times,) array
        The last of the curves' times, at which the means are wanted.
    n_draws : int
    rng : Generator
        For the Bayesian bootstrap.
    """

    def __init__(
        self,
        stage: ModelStage,
        populations: Sequence[Population],
        propensities: Array | None,
        times: Array,
        n_draws: int,
        rng: Generator,
    ) -> None:
        arm = stage.cohort.arm
        self.members = np.column_stack([own.members(arm) for own in populations])
        self.weights = None
        if propensities is not None:
            weights = [own.balancing_weights(arm, propensities) for own in populations]
            self.weights = np.column_stack(weights)
        sums = _SUMS[stage.kind.curve_scales]
        self.sums = [sums(len(populations), times, n_draws) for _ in range(stage.form.n_arms)]
        self.rng = rng
        self._own_times = np.s_[..., -times.size :, :]

    def add(self, arm: int, patients: Array, curves: Array, pseudo: Array | None) -> None:
        """Add their curves under the arm. `pseudo`, the cohort's, says that they were given it."""
        curves = curves[self._own_times]
        self.sums[arm].add_model(curves, self.members[patients])
        if self.weights is not None and pseudo is not None:
            seen = pseudo[self._own_times][..., patients]
            self.sums[arm].add_given(curves, seen, self.weights[patients], self.rng)

    def means(self) -> Corrected:
        """Give the means, each (populations, arms, scales, times, draws).

        A corrected one is NaN where none of the population was given the arm.
        """
        if self.weights is None:
            model = np.stack([own.model_means() for own in self.sums], axis=1)
            return Corrected(model, model, model)
        with np.errstate(invalid="ignore", divide="ignore"):
            return Corrected._make(np.stack([own.corrected(self.rng) for own in self.sums], axis=2))


_SUMS = {sums.scales: sums for sums in (ArmSums, CompetingSums)}
