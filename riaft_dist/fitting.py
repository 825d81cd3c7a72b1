"""The work of one core: imputations and chains. It needs no Ray."""

import platform
from collections.abc import Iterable

import numpy as np
from numba.core.registry import cpu_target

from riaft_dist.plan import Fits
from riaft_dist.sampler.chain import Chain, make_design, make_outcome
from riaft_dist.sampler.draws import Schedule, pooled_schedule, take_draws
from riaft_dist.sampler.evaluation import evaluate_forests, mean_of_forests
from riaft_dist.sampler.jit import compilation_lock
from riaft_dist.sampler.priors import Prior
from riaft_dist.sampler.rules import make_rules
from riaft_dist.sampler.state import Array, Outcome
from riaft_dist.stages import DataSet, Sample, Stage
from riaft_dist.timing import Timings

_CREDIT_EVERY = 5  # draws; closer ones add little but cost
_TRACE_LENGTH = 200  # at least, for diagnostics; the pool may keep far fewer draws of a chain


def credit_schedule(fits: Fits) -> Schedule:
    return Schedule(fits.burn_in, fits.draws, -(-fits.draws // _CREDIT_EVERY))


def load_kernels() -> None:
    """Compile every kernel, or load it from the cache, by a fit to two rows."""
    values, prior = np.array([[0.0], [1.0]]), Prior(0.0, 1.0, 1.0, 3.0, 1.0)
    rules = make_rules(values, [0])
    codes = rules.encode(values)
    outcome = make_outcome(values[:, 0], np.array([True, False]), prior)
    with compilation_lock():
        chain = Chain(make_design(rules, codes, np.array([2])), prior, 1)
        draws = chain.posterior(outcome, Schedule(0, 1, 1), np.random.default_rng(0))
        evaluate_forests(draws, rules, codes)


def cpu_kind() -> str:
    """What the kernels are compiled for. Draws repeat bit for bit only on one kind."""
    return f"{platform.machine()} {cpu_target.target_context.codegen().magic_tuple()[1]}"


class Fitter:
    """Owns one chain at a time, and keeps its masks for as long as the data set stays the same."""

    def __init__(self, stage: Stage) -> None:
        self.stage = stage
        self.timings = Timings()
        self._log_time = np.log(stage.cohort.time)
        self._loaded: tuple[DataSet, Chain] | None = None

    def impute(self, number: int) -> Array:
        with self.timings.measure("imputation"):
            return self.stage.impute(number)

    def importance(self, number: int, filled: Array, permutations: Iterable[int]) -> Array:
        """(permutations, measures, covariates). Observed and permuted outcomes are fitted alike."""
        stage, fits, (data, chain) = self.stage, self.stage.fits, self._load(number, filled)
        schedule = credit_schedule(fits)
        results = []
        with self.timings.measure("chains"):
            for permutation in permutations:
                outcome = self._outcome(stage.outcome_rows(data, permutation))
                rngs = (stage.chain_stream(data, permutation, c) for c in range(fits.chains))
                results.append(chain.importance(outcome, schedule, rngs))
        return np.array(results)[..., : len(stage.cohort.names)]

    def posterior(self, number: int, filled: Array, chains: Iterable[int]) -> list[Sample]:
        return [self._sample(*self._load(number, filled), chain) for chain in chains]

    def _sample(self, data: DataSet, chain: Chain, number: int) -> Sample:
        stage, fits = self.stage, self.stage.fits
        pooled = pooled_schedule(fits.burn_in, fits.draws, stage.plan.imputations * fits.chains)
        stride = min(-(-_TRACE_LENGTH // pooled.kept), fits.draws // pooled.kept)
        schedule = pooled._replace(kept=pooled.kept * stride)
        with self.timings.measure("chains"):
            rng = stage.chain_stream(data, 0, number)
            draws = chain.posterior(self._outcome(data.rows), schedule, rng)
        with self.timings.measure("reduction"):
            assert data.cohort_codes is not None
            codes, trace = data.cohort_codes.copy(), [draws.sigma, draws.cluster_sd]
            for arm in range(len(stage.cohort.arm_labels)):
                codes[-1] = arm
                trace.append(mean_of_forests(draws, stage.rules, codes))
            kept = take_draws(draws, np.arange(stride - 1, schedule.kept, stride))
        return Sample(kept, np.array(trace))

    def _outcome(self, rows: Array) -> Outcome:
        return make_outcome(self._log_time[rows], self.stage.cohort.event[rows], self.stage.prior)

    def _load(self, number: int, filled: Array) -> tuple[DataSet, Chain]:
        if self._loaded is None or self._loaded[0].number != number:
            stage, self._loaded = self.stage, None  # free the old masks first
            with self.timings.measure("masks"):
                data = stage.data_set(number, filled)
                design = make_design(stage.rules, data.codes, stage.cohort.cluster_sizes(data.rows))
                self._loaded = data, Chain(design, stage.prior, stage.fits.trees)
        return self._loaded
