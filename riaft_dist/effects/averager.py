"""One imputation's mean outcomes under each arm, with their doubly robust correction."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.random import Generator

from riaft_dist.base.types import Array
from riaft_dist.effects.aipcw import Aipcw, fit_aipcw
from riaft_dist.effects.balance import arm_moments
from riaft_dist.effects.correction import PopulationMeans
from riaft_dist.effects.estimates import ArmMeans, curve_times, join_means
from riaft_dist.effects.populations import Population, populations_of, truncated_propensities
from riaft_dist.effects.propensity import weight_predictors
from riaft_dist.model.stage import ModelStage
from riaft_dist.sampler.distributions import ConditionalDistribution
from riaft_dist.sampler.draws import Draws, take_draws, thinned
from riaft_dist.sampler.predictive import distributions_at

_FITTED_DRAWS = 40  # whose mean curves augment the censoring weights
_DRAWS_PER_IMPUTATION = 25  # of the times of events in intervals
_CELLS = 2**21  # draws × times × patients in memory at once


class Averager:
    """Averages one imputation's draws over populations.

    Parameters
    ----------
    stage : ModelStage
    codes : (variables, patients) array
    draws : Draws
    propensities : (patients, arms) array, or None
        Without them, the means are the model's own.
    """

    def __init__(
        self, stage: ModelStage, codes: Array, draws: Draws, propensities: Array | None
    ) -> None:
        self.stage = stage
        self.codes = codes
        self.draws = draws
        self.propensities = propensities
        self.times = curve_times(stage)
        self.populations = list(populations_of(stage.cohort).values())
        self._aipcw = None
        self._moments = self._weighting = np.empty(0)
        if propensities is None:
            del self.populations[1:]  # the others' means follow from the patients' own effects
            return
        fitted = self._fitted(thinned(draws, _FITTED_DRAWS), self.times)
        self._aipcw = fit_aipcw(stage, weight_predictors(stage, codes), self.times, fitted)
        self._weights = self.populations[0].balancing_weights(stage.cohort.arm, propensities)
        self._moments = arm_moments(stage.cohort, codes, self._weights)[..., None]
        self._weighting = self._weight_counts(self._aipcw, propensities)[..., None]

    def means(self, part: slice, subgroups: Sequence[Population], rng: Generator) -> ArmMeans:
        """Average a part of the draws, over the estimands' populations and over the subgroups.

        Parameters
        ----------
        part : slice
            Of the draws.
        subgroups : sequence of Population
        rng : Generator
            For the Bayesian bootstrap, and for the times of events in intervals.

        Returns
        -------
        ArmMeans
        """
        chosen = np.arange(self.draws.size)[part]
        # Each few draws have their own exact times, so the limits allow for not knowing them.
        is_random = self._aipcw and self._aipcw.is_random
        count = math.ceil(chosen.size / _DRAWS_PER_IMPUTATION) if is_random else 1
        parts = []
        for some in np.array_split(chosen, count):
            curves_at = partial(self._fitted, take_draws(self.draws, some[:1]))
            pseudo = self._aipcw.pseudo_outcomes(curves_at, rng) if self._aipcw else None
            parts.append(self._means(take_draws(self.draws, some), pseudo, subgroups, rng))
        return join_means(*parts)

    def scores(self, rng: Generator) -> Array:
        """Give each patient's AIPW score under each arm, at the horizon.

        It is the model's outcome, plus under their own arm the weighted residual of their
        pseudo-outcome. Its mean over any group that the covariates define estimates the group's.

        Returns
        -------
        (arms, scales, patients) array
        """
        assert self._aipcw
        cohort = self.stage.cohort
        some = thinned(self.draws, _FITTED_DRAWS)
        pseudo = self._aipcw.pseudo_outcomes(partial(self._fitted, some), rng)
        arms = range(self.stage.form.n_arms)
        scores = np.array([self._fitted(some, self.times[-1:], arm)[:, 0] for arm in arms])
        own = np.s_[cohort.arm, :, np.arange(cohort.size)]
        scores[own] += self._weights[:, None] * (pseudo[:, -1].T - scores[own])
        return scores

    def _means(
        self, draws: Draws, pseudo: Array | None, subgroups: Sequence[Population], rng: Generator
    ) -> ArmMeans:
        stage = self.stage
        means_in = partial(
            PopulationMeans, stage, propensities=self.propensities, n_draws=draws.size
        )
        sums = [means_in(self.populations, times=self.times, rng=rng)]
        if subgroups:  # with a stream of their own, so that they move no other figure
            (own,) = rng.spawn(1)
            sums.append(means_in(subgroups, times=self.times[-1:], rng=own))
        for block in stage.blocks:
            for arm, distribution in enumerate(self._distributions(draws, block)):
                for rows, given in self._batches(stage.cohort.arm[block] == arm, draws.size):
                    curves = distribution.among(rows, np.s_[:]).curves(self.times)
                    for means in sums:
                        means.add(arm, block.start + rows, curves, pseudo if given else None)
        (model, points, limits), *strata = (means.means() for means in sums)
        return ArmMeans(
            model[0],
            points[0],
            limits[0],
            other_points=points[1:, :, :, -1],
            other_draws=limits[1:, :, :, -1],
            strata_points=strata[0].points[..., -1, :] if strata else np.empty(0),
            strata_draws=strata[0].draws[..., -1, :] if strata else np.empty(0),
            moments=self._moments,
            weighting=self._weighting,
        )

    def _batches(self, given: Array, n_draws: int) -> list[tuple[Array, bool]]:
        """Divide a block's rows into batches that were all given the arm, or all not."""
        size = max(_CELLS // (n_draws * self.times.size), 256)
        return [
            (rows[start : start + size], value)
            for value, rows in ((True, np.flatnonzero(given)), (False, np.flatnonzero(~given)))
            for start in range(0, rows.size, size)
        ]

    def _weight_counts(self, aipcw: Aipcw, propensities: Array) -> Array:
        """Count each arm's known outcomes, their effective number, and the capped weights."""
        arm = self.stage.cohort.arm
        final = self._weights * aipcw.final_weights
        _, truncated = truncated_propensities(arm, propensities)
        effective = np.bincount(arm, final) ** 2 / np.bincount(arm, final**2).clip(1e-12)
        capped = np.bincount(arm, truncated | aipcw.capped)
        return np.array([np.bincount(arm, final > 0), effective, capped])

    def _fitted(self, draws: Draws, times: Array, under: int | None = None) -> Array:
        """Average each patient's curves under an arm, or their own: (scales, times, patients)."""
        stage = self.stage
        cohort = self.stage.cohort
        fitted = np.empty((len(stage.kind.curve_scales), times.size, cohort.size))
        arms = cohort.arm if under is None else np.full(cohort.size, under)
        for block in stage.blocks:
            for arm, distribution in enumerate(self._distributions(draws, block)):
                rows = np.flatnonzero(arms[block] == arm)
                curves = distribution.among(rows, np.s_[:]).curves(times)
                fitted[..., block.start + rows] = curves.mean(axis=1)
        return fitted

    def _distributions(self, draws: Draws, block: slice) -> list[ConditionalDistribution]:
        cluster = self.stage.cohort.cluster[block]
        return distributions_at(self.stage.form, draws, self.codes[:, block], cluster)
