"""One imputation's mean outcomes under each arm, with their correction. It needs no Ray."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from riaft_dist.base.streams import Purpose, stream
from riaft_dist.base.types import Array
from riaft_dist.fitting.stage import Stage
from riaft_dist.methods.effects.averages import ArmMeans
from riaft_dist.methods.effects.correction import ArmSums
from riaft_dist.methods.effects.pseudo_outcomes import pseudo_outcomes
from riaft_dist.methods.weights.balance import arm_moments
from riaft_dist.methods.weights.censoring import MAX_WEIGHT, carried_weights
from riaft_dist.methods.weights.regression import Columns
from riaft_dist.methods.weights.treatment import Propensities, fit_propensities, least_chance
from riaft_dist.sampler.draws import Draws, take_draws
from riaft_dist.sampler.flexible.basis import BEND, MAX_CODES, TREND
from riaft_dist.sampler.predictive import laws_at

_FITTED_DRAWS = 40  # whose mean curves make up for censoring
_BENDS = 3  # of each variable, in the models of the weights
_MAX_COLUMNS = 400  # with more, those models have no bends
_CELLS = 2**21  # draws × times × patients in memory at once


class _Weighting(NamedTuple):
    pseudo: Array  # (2, times, patients)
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
        draws = take_draws(self.draws, np.arange(self.draws.size)[part])
        cohort, weighting = self.stage.cohort, self._weighting
        members = np.ones((cohort.size, 1))
        if weighting:
            members = np.column_stack([members, cohort.arm[:, None] == self.arms])
        sums = [ArmSums(members.shape[1], self.times, draws.size) for _ in self.arms]
        for block in self.stage.blocks:
            laws = laws_at(self.stage.form, draws, self.codes[:, block], cohort.cluster[block])
            for arm, law in enumerate(laws):
                for rows, given in self._batches(cohort.arm[block] == arm, draws.size):
                    curves, patients = (
                        law.among(rows, np.s_[:]).curves(self.times),
                        block.start + rows,
                    )
                    sums[arm].add_model(curves, members[patients])
                    if weighting and given:
                        pseudo = weighting.pseudo[..., patients]
                        sums[arm].add_given(curves, pseudo, weighting.weights[patients], rng)
        if not weighting:
            model, absent = np.array([own.model_means()[0] for own in sums]), np.empty(0)
            return ArmMeans(model, model, model, absent, absent, absent, absent)
        model, points, limits = np.array([own.corrected(rng) for own in sums]).transpose(
            1, 2, 0, 3, 4, 5
        )
        return ArmMeans(
            model[0],
            points[0],
            limits[0],
            given_points=points[1:, :, :, -1],
            given_draws=limits[1:, :, :, -1],
            moments=weighting.moments[..., None],
            weighting=weighting.counts[..., None],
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
        stage, cohort, columns = self.stage, self.stage.cohort, _columns(self.stage, self.codes)
        carried = np.empty((self.times.size, cohort.size))
        for arm in self.arms:
            rows = np.flatnonzero(cohort.arm == arm)
            outcome, cluster = stage.outcome.among(rows), cohort.cluster[rows]
            carried[:, rows] = carried_weights(outcome, columns.among(rows), cluster, self.times)
        assert stage.dial
        stepped = bool(stage.dial.visits.size)
        pseudo = pseudo_outcomes(stage.outcome, self.times, carried, self._fitted(), stepped)

        floor = least_chance(cohort.size, np.bincount(cohort.arm) / cohort.size)[cohort.arm]
        own = chances[cohort.arm, np.arange(cohort.size)]
        towards_arms = np.where(
            cohort.arm == self.arms[:, None], 1, chances / np.maximum(own, floor)
        )
        weights = np.vstack([1 / np.maximum(own, floor), towards_arms]).T
        final = weights[:, 0] * carried[-1]
        squares = np.bincount(cohort.arm, final**2).clip(1e-12)
        counts = [
            np.bincount(cohort.arm, final > 0),
            np.bincount(cohort.arm, final) ** 2 / squares,
            np.bincount(cohort.arm, (own < floor) | (carried[-1] > 0.999 * MAX_WEIGHT)),
        ]
        moments = arm_moments(cohort, self.codes, weights[:, 0])
        return _Weighting(pseudo, weights, moments, np.array(counts))

    def _fitted(self) -> Array:
        """Give each patient's mean curves under their own arm: (2, times, patients)."""
        stage, cohort = self.stage, self.stage.cohort
        some = np.unique(np.linspace(0, self.draws.size - 1, _FITTED_DRAWS).astype(int))
        draws, fitted = take_draws(self.draws, some), np.empty((2, self.times.size, cohort.size))
        for block in stage.blocks:
            laws = laws_at(stage.form, draws, self.codes[:, block], cohort.cluster[block])
            for arm, law in enumerate(laws):
                rows = np.flatnonzero(cohort.arm[block] == arm)
                curves = law.among(rows, np.s_[:]).curves(self.times)
                fitted[..., block.start + rows] = curves.mean(axis=1)
        return fitted


def _columns(stage: Stage, codes: Array) -> Columns:
    """Take the model's trends and its first bends, as the predictors of the weights."""
    basis = stage.basis
    assert basis
    rank = np.arange(basis.kinds.size) - basis.first[basis.owners]
    used = (basis.kinds == TREND) | ((basis.kinds == BEND) & (rank <= _BENDS))
    if used.sum() > _MAX_COLUMNS:
        used = basis.kinds == TREND
    own = np.minimum(codes, MAX_CODES - 1)[basis.owners[used]]
    return Columns(np.take_along_axis(basis.table[used].astype("f4"), own, 1), basis.kinds[used])
