"""The effects of a fit: each patient's own, each arm's means, and the reported averages."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add
from typing import NamedTuple

import numpy as np

from riaft_dist.base.types import Array
from riaft_dist.effects.populations import ESTIMANDS, estimand_weights, populations_of
from riaft_dist.model.convergence import monte_carlo_error
from riaft_dist.model.posterior import Posterior
from riaft_dist.model.stage import ModelStage
from riaft_dist.model.summaries import (
    INTERVAL,
    Pair,
    summarise,
    summarise_about,
)
from riaft_dist.survival.nonparametric import expected_curves

_SHARES = np.array([1 / 80, 1 / 40, 1 / 20, 1.5 / 20, *np.arange(2, 21) / 20])  # of the horizon


class Block(NamedTuple):
    """The individual effects of a block of patients, and their sums. Checkpoints hold these."""

    individual: Array  # (pairs, scales, 3, patients): estimate, lower, upper
    totals: Array  # (pairs, estimands, scales, draws): sums over the estimand's patients
    curves: Array  # (arms, ..., times): `curve_sums` of the patients who were given the arm


class ArmMeans(NamedTuple):
    """Each arm's mean outcomes, as the model has them and as corrected. Checkpoints hold these.

    Draws are on the last axis, and the scales are those that are curves. Without a correction,
    `points` and `draws` are the model's, and what is of other populations or of weights is empty.
    """

    model: Array  # (arms, scales, times, draws), over the whole cohort
    points: Array  # the same, corrected; their mean is the estimate
    draws: Array  # the same, for the limits
    other_points: Array  # (populations - 1, arms, scales, draws): the others, at the horizon
    other_draws: Array
    strata_points: Array  # (levels, arms, scales, draws): the same in the planned subgroups
    strata_draws: Array
    moments: Array  # (3, terms, arms, parts), as `arm_moments` gives them
    weighting: Array  # (3, arms, parts): known outcomes, their effective number, capped weights


def curve_times(stage: ModelStage) -> Array:
    """Choose the model's times at which means are reported: the visits, or else a grid."""
    outcome = stage.cohort.outcome
    visits = outcome.step_times() if stage.is_flexible else np.empty(0)
    return times_until(stage.horizon, visits, outcome.zero)


def times_until(horizon: float, visits: Array, zero: float) -> Array:
    """Choose the times of the curves, which end at the horizon: the visits, or else a grid."""
    even = np.array([float(f"{t:.12g}") for t in horizon * _SHARES[:-1]])
    if not visits.size:
        return np.append(even, horizon)
    seen = visits[(visits < horizon) & (visits != zero)]
    return np.concatenate([seen, even[even > visits[-1]], [horizon]])


def contrast_block(
    outcomes: Sequence[Array], pairs: Sequence[Pair], weights: Array
) -> tuple[Array, Array]:
    """Compute a block's individual treatment effects, and their weighted sums.

    Parameters
    ----------
    outcomes : sequence of (scales, patients, draws) arrays
        Under each arm.
    pairs : sequence of Pair
    weights : (pairs, estimands, patients) array
        As `estimand_weights` gives them.

    Returns
    -------
    individual, totals : arrays
        As in `Block`.
    """
    n_scales, n_patients, n_draws = outcomes[0].shape
    individual = np.empty((len(pairs), n_scales, len(INTERVAL), n_patients))
    totals = np.empty((len(pairs), weights.shape[1], n_scales, n_draws))
    for pair, (treatment, reference) in enumerate(pairs):
        for scale in range(n_scales):
            effect = outcomes[treatment][scale] - outcomes[reference][scale]
            individual[pair, scale] = summarise(effect)
            totals[pair, :, scale] = weights[pair] @ effect
    return individual, totals


def join_blocks(*blocks: Block) -> Block:
    """Join the individual effects of several blocks of patients, and add up their sums."""
    individual, totals, curves = zip(*blocks, strict=True)
    return Block(np.concatenate(individual, axis=-1), reduce(add, totals), reduce(add, curves))


def join_means(*parts: ArmMeans) -> ArmMeans:
    """Join the means of several parts of the draws."""
    return ArmMeans._make(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True))


@dataclass
class EffectsFit:
    """A posterior, and the effects that the actors reduced it to.

    Draws of average effects are (pairs, estimands, scales, draws), and their summaries end in an
    axis of 3 instead. Log time is never corrected: it depends on times that no follow-up reaches.
    """

    posterior: Posterior
    effects: Block  # of the whole cohort
    means: ArmMeans

    @property
    def stage(self) -> ModelStage:
        return self.posterior.stage

    @property
    def is_corrected(self) -> bool:
        """Whether the averages are doubly robust. The plain model's are the paper's."""
        return self.stage.is_flexible

    @cached_property
    def model_draws(self) -> Array:
        """The model's own average effects, by the g-formula."""
        sizes = estimand_weights(self.stage.cohort, self.stage.pairs, slice(None)).sum(axis=-1)
        return self.effects.totals / sizes[..., None, None]

    @cached_property
    def points(self) -> Array:
        """The corrected draws whose mean is the estimate."""
        return self._corrected(self.means.points, self.means.other_points)

    @cached_property
    def draws(self) -> Array:
        """The corrected draws that give the limits."""
        return self._corrected(self.means.draws, self.means.other_draws)

    @cached_property
    def model(self) -> Array:
        """The summary of the model's own average effects."""
        return np.moveaxis(summarise(self.model_draws), 0, -1)

    @cached_property
    def reported(self) -> Array:
        """The summary of the average effects that are reported."""
        if not self.is_corrected:
            return self.model
        return np.moveaxis(summarise_about(self.points, self.draws), 0, -1)

    @cached_property
    def monte_carlo_error(self) -> float:
        return monte_carlo_error(self.points, self.draws, self.stage.plan.imputations)

    @cached_property
    def expected_curves(self) -> Array:
        """The model's survival, and any incidences, among those who were given each arm."""
        return expected_curves(self.effects.curves, self.stage.cohort.arm, self.stage.outcome)

    def _corrected(self, curves: Array, others: Array) -> Array:
        draws = self.model_draws.copy()
        if self.is_corrected:
            names = populations_of(self.stage.cohort)
            at_horizon = dict(zip(names, [curves[:, :, -1], *others], strict=True))
            for pair, (a, b) in enumerate(self.stage.pairs):
                for estimand, population_of in enumerate(ESTIMANDS.values()):
                    means = at_horizon[population_of((a, b))]
                    draws[pair, estimand, -means.shape[1] :] = means[a] - means[b]
        return draws
