"""What one core works out from the pooled draws. It needs no Ray."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from riaft_dist.base.streams import Purpose, stream
from riaft_dist.base.timing import Timings, timed_as
from riaft_dist.base.types import Array
from riaft_dist.data.cluster_level import cluster_level
from riaft_dist.fitting import familiar, profiler
from riaft_dist.fitting.averager import Averager, propensities_at
from riaft_dist.fitting.kernels import load_kernels
from riaft_dist.fitting.stage import Stage
from riaft_dist.methods.copula import Copula, fit_copula
from riaft_dist.methods.dependence import Profile
from riaft_dist.methods.diagnostics.fitted_curves import curve_sums
from riaft_dist.methods.diagnostics.overlap import Overlap, common_support
from riaft_dist.methods.diagnostics.survival import time_grid
from riaft_dist.methods.effects.averages import ArmMeans
from riaft_dist.methods.effects.pooling import ESTIMATE, Block, NodeSums, contrast_block, node_sums
from riaft_dist.methods.propensity import propensity_scores
from riaft_dist.methods.subgroups.search import Candidate, search
from riaft_dist.methods.subgroups.tree import Node, members
from riaft_dist.methods.weights.treatment import Propensities
from riaft_dist.sampler.distributions import ConditionalDistribution
from riaft_dist.sampler.draws import Draws
from riaft_dist.sampler.predictive import cause_distributions_at, pooled_distributions

_CURVE_DRAWS = 20  # a mean over patients needs few
_CONSENSUS_OF = 9  # imputations
_COPULA_ROWS = 50_000


class Reducer:
    """Turns the pooled draws into effects, subgroups and diagnostics.

    Every draw is evaluated at the covariates of the imputation that it was fitted to.
    """

    def __init__(self, stage: Stage, filled: Sequence[Array], draws: Sequence[Draws]) -> None:
        """Take the filled gaps and the draws, each with an entry for every imputation."""
        self.stage, self.cohort, self.settings = stage, stage.cohort, stage.plan.settings
        self.draws, self.timings = draws, Timings()
        self._first_gap = np.concatenate([[0], np.cumsum(stage.gaps.sum(axis=1))])
        self._filled = [codes[codes.size - self._first_gap[-1] :] for codes in filled]
        self._sizes = [part.size for part in draws]
        self.horizon = stage.horizon
        self.times = time_grid(self.cohort, self.settings.horizon, stage.origin)
        self._averager: tuple[int, Averager] | None = None

    @timed_as("reduction")
    def effects(self, patients: slice) -> Block:
        """Compute the individual effects, their totals and the fitted curves of a block."""
        distributions, arm = self._distributions(patients), self.cohort.arm[patients]
        outcomes = [distribution.on_scales(self.horizon) for distribution in distributions]
        some = np.unique(np.linspace(0, sum(self._sizes) - 1, _CURVE_DRAWS).astype(int))
        seen, curves = self.stage.outcome.among(patients), []
        for index, distribution in enumerate(distributions):
            fitted = distribution.among(arm == index, some).curves(self.times).mean(axis=1)
            curves.append(curve_sums(fitted, seen.among(arm == index), self.times))
        return Block(*contrast_block(outcomes, arm, self.stage.pairs), np.array(curves))

    @timed_as("correction")
    def means(self, imputation: int, part: slice) -> ArmMeans:
        """Average a part of one imputation's draws over the cohort, and correct them."""
        rng = stream(self.settings.seed, Purpose.CORRECTION, imputation, part.start)
        return self._averager_of(imputation).means(part, rng)

    @timed_as("correction")
    def scores(self, imputation: int) -> Array:
        """Give `Averager.scores` in one imputation."""
        rng = stream(self.settings.seed, Purpose.TARGETING, 0, imputation)
        return self._averager_of(imputation).scores(rng)

    @timed_as("classical")
    def familiar(self) -> list[familiar.Row]:
        count = min(len(self.draws), familiar.MOST_IMPUTATIONS)
        return familiar.familiar_rows(self.stage, list(map(self._codes, range(count))))

    @timed_as("dependence")
    def profile(self, variable: str) -> Profile:
        return self._profiler.profile(variable)

    @timed_as("reduction")
    def subgroups(self, effects: Block, pair: int) -> Candidate:
        """Search one pair's individual effects for a candidate tree of subgroups."""
        scale = self.stage.scales.index(self.settings.subgroup_scale)
        effect = effects.individual[pair, scale, ESTIMATE]
        rng = stream(self.settings.seed, Purpose.SUBGROUPS)
        codes = self._consensus
        if self.stage.slopes:  # any label of the clusters would seem to explain their own slopes
            codes = codes.copy()
            codes[np.flatnonzero(cluster_level(self.cohort))] = 0
        race = self.settings.model == "flexible"
        return search(self.cohort, self.stage.rules, codes, effect, rng, race)

    @timed_as("reduction")
    def nodes(self, patients: slice, trees: Sequence[Sequence[Node]]) -> list[NodeSums]:
        """Sum the patients' effects in each node of each pair's tree.

        A patient with a gap is in whichever nodes the draw's own imputation says.
        """
        completed = [self._codes(b, patients) for b in range(len(self.draws))]
        inside = [[members(tree, codes) for codes in completed] for tree in trees]
        outcomes = [
            distribution.on_scales(self.horizon) for distribution in self._distributions(patients)
        ]
        return node_sums(outcomes, self.stage.pairs, inside, self._sizes)

    @timed_as("reduction")
    def slope_sums(self, patients: slice) -> Array:
        """Sum over the patients what the clusters' own effects are computed from.

        The result is (arms, 2 + columns, draws): log time in a typical cluster, then how far a
        cluster's intercept and each of its slopes would move it.
        """
        stage, parts = self.stage, []
        assert stage.slopes
        for imputation, draws in enumerate(self.draws):
            codes, sums = self._codes(imputation, patients), []
            distributions = cause_distributions_at(stage.form, draws, codes, None)
            for arm, distribution in enumerate(distributions):
                codes[-1] = arm
                columns = np.vstack([np.ones(codes.shape[1]), stage.slopes.at(codes)])
                sums.append(
                    [
                        distribution.log_time().sum(axis=0),
                        *(columns @ distribution.intercept_derivative()),
                    ]
                )
            parts.append(sums)
        return np.concatenate(parts, axis=-1)

    @timed_as("reduction")
    def overlap(self) -> Overlap:
        rng = stream(self.settings.seed, Purpose.OVERLAP)
        return common_support(propensity_scores(self.cohort, self._codes(0), rng), self.cohort.arm)

    @timed_as("reduction")
    def copula(self) -> Copula:
        n_levels, step = self.cohort.n_levels, math.ceil(self.cohort.size / _COPULA_ROWS)
        codes = self._codes(0)[:-1, ::step]
        return fit_copula(codes, self.stage.rules.n_codes(n_levels), list(map(bool, n_levels)))

    def _averager_of(self, imputation: int) -> Averager:
        stage = self.stage
        load_kernels()
        if not self._averager or self._averager[0] != imputation:
            codes, chances = self._codes(imputation), None
            if stage.is_corrected:
                chances, with_trees = self._first_propensities
                if imputation:
                    chances, _ = propensities_at(stage, imputation, codes, with_trees)
            self._averager = imputation, Averager(stage, codes, self.draws[imputation], chances)
        return self._averager[1]

    def _codes(self, imputation: int, patients: slice = slice(None)) -> Array:
        start, stop, _ = patients.indices(self.cohort.size)
        codes = self.stage.observed_codes[:, patients].copy()
        gaps = slice(self._first_gap[start], self._first_gap[stop])
        codes.T[self.stage.gaps[patients]] = self._filled[imputation][gaps]
        return codes

    def _distributions(self, patients: slice) -> list[ConditionalDistribution]:
        """Compute the patients' distributions under each arm, in their own clusters."""
        codes = [self._codes(imputation, patients) for imputation in range(len(self.draws))]
        return pooled_distributions(
            self.stage.form, self.draws, codes, self.cohort.cluster[patients]
        )

    @cached_property
    def _profiler(self) -> profiler.Profiler:
        draws = self.draws[: profiler.MOST_IMPUTATIONS]
        return profiler.Profiler(self.stage, list(map(self._codes, range(len(draws)))), draws)

    @cached_property
    def _first_propensities(self) -> Propensities:
        """The first imputation's, which settle for all of them whether trees are needed."""
        return propensities_at(self.stage, 0, self._codes(0), None)

    @cached_property
    def _consensus(self) -> Array:
        """Codes with each gap at the imputations' median, or at their most common level."""
        some = [self._codes(b) for b in range(min(len(self.draws), _CONSENSUS_OF))]
        codes = some[0]
        for j in np.flatnonzero(np.isnan(self.cohort.values).any(axis=0)):
            gaps = np.isnan(self.cohort.values[:, j])
            drawn = np.sort([other[j, gaps] for other in some], axis=0)
            votes = (drawn[:, None] == drawn).sum(axis=0)
            chosen = votes.argmax(axis=0) if self.cohort.levels[j] else len(drawn) // 2
            codes[j, gaps] = drawn[chosen, np.arange(gaps.sum())]
        return codes
