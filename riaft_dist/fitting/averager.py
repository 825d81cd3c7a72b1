"""One imputation's mean outcomes under each arm, with their correction. It needs no Ray."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from riaft_dist.base.streams import Purpose, stream
from riaft_dist.base.types import Array
from riaft_dist.fitting.making_up import for_absence, for_censoring
from riaft_dist.fitting.stage import Stage
from riaft_dist.methods.effects.averages import ArmMeans, join_means
from riaft_dist.methods.effects.correction import ArmSums, CompetingSums
from riaft_dist.methods.effects.hazard_steps import with_drawn_times
from riaft_dist.methods.effects.populations import Populations
from riaft_dist.methods.weights.balance import arm_moments
from riaft_dist.methods.weights.regression import Columns
from riaft_dist.methods.weights.treatment import Propensities, fit_propensities, least_chance
from riaft_dist.sampler.draws import Draws, take_draws, thinned
from riaft_dist.sampler.flexible.basis import LINEAR, MAX_CODES, NONLINEAR
from riaft_dist.sampler.predictive import distributions_at
from riaft_dist.survival.outcome import Outcome

_FITTED_DRAWS = 40  # whose mean curves make up for censoring
_DRAWS_PER_IMPUTATION = 25  # of the times of events in intervals
_LATE_TIMES = 8  # beyond the horizon, at which those need the curves
_BENDS = 3  # of each variable, in the models of the weights
_MAX_COLUMNS = 400  # with more, those models have no bends
_CELLS = 2**21  # draws × times × patients in memory at once


class _Weighting(NamedTuple):
    pseudo: Callable[[Outcome], Array]  # (scales, times, patients), given exact times
    weights: Array  # (patients, populations): towards all patients, then towards each arm's
    moments: Array
    counts: Array  # (3, arms), as in `ArmMeans.weighting`


def propensities_at(
    stage: Stage, number: int, codes: Array, trees: Sequence[bool] | None
) -> Propensities:
    """Fit the chances of the arms in one imputation, whose codes are (variables, patients)."""
    rng = stream(stage.plan.settings.seed, Purpose.WEIGHTS, number)
    rules = stage.rules.repeating(np.arange(len(codes) - 1))
    return fit_propensities(stage.cohort, _columns(stage, codes), rules, codes[:-1], trees, rng)


class Averager:
    """Averages one imputation's draws over the cohort. With `chances`, it corrects them too."""

    def __init__(self, stage: Stage, codes: Array, draws: Draws, chances: Array | None) -> None:
        self.stage, self.codes, self.draws, self.times = stage, codes, draws, stage.curve_times
        self.arms = np.arange(stage.form.n_arms)
        self._weighting = None if chances is None else self._weigh(chances)

    def means(self, part: slice, rng: Generator) -> ArmMeans:
        """Average a part of the draws."""
        chosen, outcome = np.arange(self.draws.size)[part], self.stage.outcome
        if (
            not self._weighting
            or outcome.lower is None
            or self.stage.cohort.outcome.kind.is_ordinary
        ):
            pseudo = self._weighting.pseudo(outcome) if self._weighting else np.empty(0)
            return self._means(take_draws(self.draws, chosen), pseudo, rng)
        # Each few draws have their own exact times, so the limits allow for not knowing them.
        parts = []
        for some in np.array_split(chosen, math.ceil(chosen.size / _DRAWS_PER_IMPUTATION)):
            exact = self._with_exact_times(take_draws(self.draws, some[:1]), rng)
            parts.append(
                self._means(take_draws(self.draws, some), self._weighting.pseudo(exact), rng)
            )
        return join_means(*parts)

    def scores(self, rng: Generator) -> Array:
        """Give each patient's doubly robust outcome under each arm: (arms, scales, patients).

        Their mean over any group that the covariates define estimates the group's own.
        """
        assert self._weighting
        cohort, outcome, some = (
            self.stage.cohort,
            self.stage.outcome,
            thinned(self.draws, _FITTED_DRAWS),
        )
        if outcome.lower is not None and not cohort.outcome.kind.is_ordinary:
            outcome = self._with_exact_times(some, rng)
        scores = np.array(
            [self._fitted(some, self.times[-1:], arm)[:, 0] for arm in self.arms.tolist()]
        )
        own = np.s_[cohort.arm, :, np.arange(cohort.size)]
        residuals = self._weighting.pseudo(outcome)[:, -1].T - scores[own]
        scores[own] += self._weighting.weights[:, :1] * residuals
        return scores

    def _with_exact_times(self, some: Draws, rng: Generator) -> Outcome:
        outcome = self.stage.outcome
        late = np.linspace(self.times[-1], max(outcome.last_time, self.times[-1]), _LATE_TIMES)
        times = np.union1d(self.times, late)
        return with_drawn_times(outcome, times, self._fitted(some, times), rng)

    def _means(self, draws: Draws, pseudo: Array, rng: Generator) -> ArmMeans:
        cohort, weighting = self.stage.cohort, self._weighting
        members = np.ones((cohort.size, 1))
        if weighting:
            members = np.column_stack([members, cohort.arm[:, None] == self.arms])
        weights, shape = weighting.weights if weighting else None, (self.arms.size, draws.size)
        kind = CompetingSums if draws.competing else ArmSums
        groups = [Populations(kind, members, weights, self.times, shape, rng)]
        if self.stage.divisions:  # with a stream of their own, so that they move no other figure
            members = np.hstack([division.members for division in self.stage.divisions])
            weights = None if weights is None else weights[:, :1] * members
            groups.append(
                Populations(kind, members, weights, self.times[-1:], shape, *rng.spawn(1))
            )
        for block in self.stage.blocks:
            distributions = distributions_at(
                self.stage.form, draws, self.codes[:, block], cohort.cluster[block]
            )
            for arm, distribution in enumerate(distributions):
                for rows, given in self._batches(cohort.arm[block] == arm, draws.size):
                    curves = distribution.among(rows, np.s_[:]).curves(self.times)
                    for group in groups:
                        group.add(arm, block.start + rows, curves, pseudo if given else None)
        (model, points, limits), *strata = (group.means() for group in groups)
        absent = np.empty(0)
        return ArmMeans(
            model[0],
            points[0],
            limits[0],
            given_points=points[1:, :, :, -1],
            given_draws=limits[1:, :, :, -1],
            strata_points=strata[0].points[..., -1, :] if strata else absent,
            strata_draws=strata[0].draws[..., -1, :] if strata else absent,
            moments=weighting.moments[..., None] if weighting else absent,
            weighting=weighting.counts[..., None] if weighting else absent,
        )

    def _batches(self, given: Array, n_draws: int) -> list[tuple[Array, bool]]:
        """Divide a block's rows into batches that were all given the arm, or all not."""
        size = max(_CELLS // (n_draws * self.times.size), 256)
        return [
            (rows[start : start + size], value)
            for value, rows in ((True, np.flatnonzero(given)), (False, np.flatnonzero(~given)))
            for start in range(0, rows.size, size)
        ]

    def _weigh(self, chances: Array) -> _Weighting:
        cohort, columns = self.stage.cohort, _columns(self.stage, self.codes)
        some = thinned(self.draws, _FITTED_DRAWS)
        make_up = for_censoring if cohort.outcome.kind.is_ordinary else for_absence
        pseudo, carried, capped = make_up(self.stage, columns, self._fitted(some, self.times))

        floor = least_chance(cohort.size, np.bincount(cohort.arm) / cohort.size)[cohort.arm]
        own = chances[cohort.arm, np.arange(cohort.size)]
        towards_arms = np.where(
            cohort.arm == self.arms[:, None], 1, chances / np.maximum(own, floor)
        )
        weights = np.vstack([1 / np.maximum(own, floor), towards_arms]).T
        final = weights[:, 0] * carried
        squares = np.bincount(cohort.arm, final**2).clip(1e-12)
        counts = [
            np.bincount(cohort.arm, final > 0),
            np.bincount(cohort.arm, final) ** 2 / squares,
            np.bincount(cohort.arm, (own < floor) | capped),
        ]
        moments = arm_moments(cohort, self.codes, weights[:, 0])
        return _Weighting(pseudo, weights, moments, np.array(counts))

    def _fitted(self, draws: Draws, times: Array, under: int | None = None) -> Array:
        """Average each patient's curves under an arm, or their own: (scales, times, patients)."""
        stage, cohort = self.stage, self.stage.cohort
        fitted = np.empty((len(cohort.outcome.kind.curve_scales), times.size, cohort.size))
        arms = cohort.arm if under is None else np.full(cohort.size, under)
        for block in stage.blocks:
            distributions = distributions_at(
                stage.form, draws, self.codes[:, block], cohort.cluster[block]
            )
            for arm, distribution in enumerate(distributions):
                rows = np.flatnonzero(arms[block] == arm)
                curves = distribution.among(rows, np.s_[:]).curves(times)
                fitted[..., block.start + rows] = curves.mean(axis=1)
        return fitted


def _columns(stage: Stage, codes: Array) -> Columns:
    """Take the model's trends and its first bends, as the predictors of the weights."""
    basis = stage.basis
    assert basis
    rank = np.arange(basis.kinds.size) - basis.first[basis.owners]
    used = (basis.kinds == LINEAR) | ((basis.kinds == NONLINEAR) & (rank <= _BENDS))
    if used.sum() > _MAX_COLUMNS:
        used = basis.kinds == LINEAR
    own = np.minimum(codes, MAX_CODES - 1)[basis.owners[used]]
    return Columns(np.take_along_axis(basis.table[used].astype("f4"), own, 1), basis.kinds[used])
