"""The work of one core: imputations and chains. It needs no Ray."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.random import Generator

from riaft_dist.base.timing import Timings, timed_as
from riaft_dist.base.types import Array
from riaft_dist.fitting.between_clusters import BetweenClusters, ClusterForest, ClusterRegression
from riaft_dist.fitting.conditional_fits import ConditionalFits
from riaft_dist.fitting.kernels import load_kernels, new_chain
from riaft_dist.fitting.plan import Fits
from riaft_dist.fitting.samples import Sample, Traces
from riaft_dist.fitting.stage import DataSet, Stage
from riaft_dist.methods.selection.null import OBSERVED
from riaft_dist.sampler.augmentation import CauseChain, augmented_posterior
from riaft_dist.sampler.chain import Chain, make_response
from riaft_dist.sampler.draws import Draws, Schedule, pooled_schedule, take_draws
from riaft_dist.sampler.evaluation import mean_of_forests
from riaft_dist.sampler.form import ModelForm
from riaft_dist.sampler.predictive import cause_distributions_at, distributions_at
from riaft_dist.sampler.state import Response
from riaft_dist.survival.scales import EVENT_FREE, LOG_TIME, SURVIVAL

_CREDIT_EVERY = 5  # draws; closer ones add little but cost
_TRACE_LENGTH = 200  # at least, for diagnostics; the pool may keep far fewer draws of a chain
_MANY_CHAINS = 16  # whose diagnostics are steady with half of that each


def credit_schedule(fits: Fits) -> Schedule:
    """Make the schedule of a selection chain, which credits variables at every few draws."""
    return Schedule(fits.burn_in, fits.draws, math.ceil(fits.draws / _CREDIT_EVERY))


class Fitter:
    """Imputes a stage's data sets and runs their chains.

    It owns one chain at a time, and keeps its masks for as long as the data set stays the same.

    A data set is named by its number, and by `filled`, which is what `impute` gave for it.
    """

    def __init__(self, stage: Stage) -> None:
        self.stage = stage
        self.timings = Timings()
        self._loaded: tuple[DataSet, Chain] | None = None
        self._between: BetweenClusters | None = None
        self._conditional = None
        if stage.decoys:
            self._conditional = ConditionalFits(stage, credit_schedule(stage.fits))
        with self.timings.measure("kernels"):
            load_kernels(stage.basis is not None)

    @timed_as("imputation")
    def impute(self, number: int) -> Array:
        return self.stage.impute(number)

    def importance(self, number: int, filled: Array, permutations: Iterable[int]) -> Array:
        """Fit each permutation, the observed one included: as `accumulate` takes them."""
        data, chain = self._load(number, filled)
        with self.timings.measure("chains"):
            return np.array([self._importance(data, chain, p) for p in permutations])

    def posterior(self, number: int, filled: Array, chains: Iterable[int]) -> list[Sample]:
        """Run the chains that have those numbers on the observed outcome."""
        data, chain = self._load(number, filled)
        return [self._sample(data, chain, chain_number) for chain_number in chains]

    @timed_as("chains")
    def draws_of(self, data: DataSet, schedule: Schedule, rng: Generator) -> Draws:
        """Run one chain on a data set of the caller's own, such as a part of the patients."""
        return self._posterior(data, self._new_chain(data, 0, self.stage.form), schedule, rng)

    def _importance(self, data: DataSet, chain: Chain, permutation: int) -> Array:
        stage, schedule = self.stage, credit_schedule(self.stage.fits)
        if self._conditional:
            found = self._conditional.importance(data, self._response(data.rows), permutation)
        else:
            response = self._response(stage.outcome_rows(data, permutation))
            rngs = (stage.chain_stream(data, permutation, c) for c in range(stage.fits.chains))
            found = chain.importance(response, schedule, rngs)[:, : len(stage.cohort.names)]
        if stage.between.any():
            if not self._between or self._between.data is not data:
                kind = ClusterRegression if self._conditional else ClusterForest
                self._between = kind(stage, data, self._response(data.rows), schedule)
            self._between.fill_in(found, permutation)
        return found

    def _sample(self, data: DataSet, chain: Chain, number: int) -> Sample:
        stage, fits = self.stage, self.stage.fits
        n_chains = stage.plan.first_imputations * fits.chains
        pooled = pooled_schedule(fits.burn_in, fits.draws, n_chains, stage.plan.pool)
        halved = stage.plan.is_lean and n_chains >= _MANY_CHAINS
        length = _TRACE_LENGTH // 2 if halved else _TRACE_LENGTH
        stride = min(math.ceil(length / pooled.kept), fits.draws // pooled.kept)
        schedule = pooled._replace(kept=pooled.kept * stride)
        with self.timings.measure("chains"):
            rng = stage.chain_stream(data, OBSERVED, number)
            draws = self._posterior(data, chain, schedule, rng)
        with self.timings.measure("reduction"):
            kept = take_draws(draws, np.arange(stride - 1, schedule.kept, stride))
            return Sample(kept, self._traces(data, draws))

    def _posterior(self, data: DataSet, chain: Chain, schedule: Schedule, rng: Generator) -> Draws:
        stage, outcome = self.stage, self.stage.outcome.among(data.rows)
        own, *other = outcome.by_cause()
        causes = [CauseChain(chain, stage.rules, data.codes, own)]
        if form := stage.form.competing:
            causes.append(
                CauseChain(self._new_chain(data, 1, form), stage.rules, data.codes, *other)
            )
        return augmented_posterior(causes, outcome, schedule, rng)

    def _traces(self, data: DataSet, draws: Draws) -> Traces:
        """Trace each arm's means; only the forests', where those alone give the contrasts."""
        assert data.cohort_codes is not None
        stage = self.stage
        if stage.basis or stage.slopes or draws.competing:
            means = self._mean_outcomes(data, draws, with_rmst=False)
            return Traces(draws.sigma, draws.cluster_sd, means[:, 0], means[:, EVENT_FREE])
        codes, log_time = data.cohort_codes.copy(), []
        for arm in range(stage.form.n_arms):
            codes[-1] = arm
            log_time.append(mean_of_forests(draws, stage.rules, codes))
        return Traces(draws.sigma, draws.cluster_sd, np.array(log_time), np.empty((0, draws.size)))

    def _mean_outcomes(self, data: DataSet, draws: Draws, with_rmst: bool = True) -> Array:
        """Average each arm's outcomes over the cohort: (arms, scales, draws)."""
        assert data.cohort_codes is not None
        stage, cohort, horizon = self.stage, self.stage.cohort, self.stage.horizon
        sums = np.zeros((stage.form.n_arms, len(stage.scales), draws.size))
        for block in stage.blocks:
            at = stage.form, draws, data.cohort_codes[:, block], cohort.cluster[block]
            if with_rmst or draws.competing:
                sums += [
                    distribution.on_scales(horizon).sum(axis=1, dtype=float)
                    for distribution in distributions_at(*at)
                ]
                continue
            for own, distribution in zip(sums, cause_distributions_at(*at), strict=True):
                own[LOG_TIME] += distribution.log_time().sum(axis=0, dtype=float)
                own[SURVIVAL] += distribution.survival(horizon).sum(axis=0, dtype=float)
        return sums / cohort.size

    def _response(self, rows: Array) -> Response:
        return make_response(self.stage.outcome.among(rows), self.stage.prior)

    def _load(self, number: int, filled: Array) -> tuple[DataSet, Chain]:
        if self._loaded is None or self._loaded[0].number != number:
            stage, self._loaded = self.stage, None  # free the old masks first
            with self.timings.measure("masks"):
                data = stage.data_set(number, filled)
                self._loaded = data, self._new_chain(data, 0, stage.form)
        return self._loaded

    def _new_chain(self, data: DataSet, cause: int, form: ModelForm) -> Chain:
        stage = self.stage
        sizes, outcome = stage.cohort.cluster_sizes(data.rows), stage.outcome.by_cause()[cause]
        return new_chain(form, stage.priors[cause], stage.fits.trees, data.codes, sizes, outcome)
