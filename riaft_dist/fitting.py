"""The work of one core: imputations and chains. It needs no Ray."""

import platform
from collections.abc import Iterable
from functools import cache

import numpy as np
from numba.core.registry import cpu_target

from riaft_dist.effects.scales import SCALES
from riaft_dist.plan import Fits
from riaft_dist.sampler.chain import Chain, make_design, make_outcome
from riaft_dist.sampler.cluster_terms import cluster_shifts
from riaft_dist.sampler.draws import Draws, Schedule, pooled_schedule, take_draws
from riaft_dist.sampler.evaluation import mean_of_forests
from riaft_dist.sampler.flexible.basis import Basis, make_basis
from riaft_dist.sampler.flexible.chain import FlexibleChain
from riaft_dist.sampler.flexible.state import default_hyperprior, make_cells
from riaft_dist.sampler.jit import compilation_lock
from riaft_dist.sampler.predictive import laws_by_arm
from riaft_dist.sampler.priors import Prior
from riaft_dist.sampler.rules import make_rules
from riaft_dist.sampler.state import Array, Design, Outcome
from riaft_dist.selection.between_clusters import BetweenClusters
from riaft_dist.stages import DataSet, Sample, Stage
from riaft_dist.timing import Timings

_CREDIT_EVERY = 5  # draws; closer ones add little but cost
_TRACE_LENGTH = 200  # at least, for diagnostics; the pool may keep far fewer draws of a chain


def credit_schedule(fits: Fits) -> Schedule:
    return Schedule(fits.burn_in, fits.draws, -(-fits.draws // _CREDIT_EVERY))


@cache
def load_kernels(flexible: bool = False) -> None:
    """Compile a model's kernels, or load them from the cache, by a fit to two rows."""
    values, prior = np.array([[0.0], [1.0]]), Prior(0.0, 1.0, 1.0, 3.0, 1.0)
    rules = make_rules(values, [2])
    codes, basis = rules.encode(values), make_basis([np.ones(2)], [False], 0) if flexible else None
    outcome = make_outcome(values[:, 0], np.array([True, False]), prior)
    with compilation_lock():
        design = make_design(rules, codes, np.array([2]))
        chain = _new_chain(design, prior, 1, basis, codes, 2, np.ones(1))
        draws = chain.posterior(outcome, Schedule(0, 1, 1), np.random.default_rng(0))
        laws_by_arm(draws, rules, basis, codes, [0])[0].on_scales(1)


def _new_chain(
    design: Design,
    prior: Prior,
    n_trees: int,
    basis: Basis | None,
    codes: Array,
    n_arms: int,
    event_times: Array,
) -> Chain:
    if basis is None:
        return Chain(design, prior, n_trees)
    cells, hyper = make_cells(basis, codes, n_arms), default_hyperprior(prior, basis, event_times)
    return FlexibleChain(design, prior, n_trees, cells, hyper)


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
        self._between: BetweenClusters | None = None
        with self.timings.measure("kernels"):
            load_kernels(stage.basis is not None)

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
                found = chain.importance(outcome, schedule, rngs)[:, : len(stage.cohort.names)]
                if stage.between.any():
                    if not self._between or self._between.data is not data:
                        observed = self._outcome(data.rows)
                        self._between = BetweenClusters(stage, data, observed, schedule)
                    found[0, stage.between] = self._between.contributions(permutation)
                results.append(found)
        return np.array(results)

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
            trace = [draws.sigma, draws.cluster_sd, *self._arm_means(data, draws)]
            kept = take_draws(draws, np.arange(stride - 1, schedule.kept, stride))
        return Sample(kept, np.array(trace))

    def _arm_means(self, data: DataSet, draws: Draws) -> Array:
        """Each arm's mean log time; then survival, unless the forests alone give the contrasts."""
        assert data.cohort_codes is not None
        stage, codes = self.stage, data.cohort_codes.copy()
        if stage.basis or stage.slopes:
            return np.concatenate(self._mean_outcomes(data, draws).transpose(1, 0, 2)[:2])
        means = np.zeros((len(stage.cohort.arm_labels), draws.sigma.size))
        for arm, mean in enumerate(means):
            codes[-1] = arm
            mean += mean_of_forests(draws, stage.rules, codes)
        return means

    def _mean_outcomes(self, data: DataSet, draws: Draws) -> Array:
        """(arms, scales, draws), over the cohort."""
        assert data.cohort_codes is not None
        stage, cohort, horizon = self.stage, self.stage.cohort, self.stage.plan.settings.horizon
        sums = np.zeros((len(cohort.arm_labels), len(SCALES), draws.sigma.size))
        for block in stage.blocks:
            codes = data.cohort_codes[:, block]
            shifts = cluster_shifts(draws, stage.slopes, codes, cohort.cluster[block], len(sums))
            laws = laws_by_arm(draws, stage.rules, stage.basis, codes, shifts)
            sums += [law.on_scales(horizon or 0).sum(axis=1) for law in laws]
        return sums / cohort.size

    def _outcome(self, rows: Array, bias: Array | float = 0.0) -> Outcome:
        stage = self.stage
        return make_outcome(self._log_time[rows] - bias, stage.cohort.event[rows], stage.prior)

    def _load(self, number: int, filled: Array) -> tuple[DataSet, Chain]:
        if self._loaded is None or self._loaded[0].number != number:
            stage, self._loaded = self.stage, None  # free the old masks first
            with self.timings.measure("masks"):
                data = stage.data_set(number, filled)
                design = make_design(stage.rules, data.codes, stage.cohort.cluster_sizes(data.rows))
                model = stage.prior, stage.fits.trees, stage.basis
                n_arms, times = len(stage.cohort.arm_labels), stage.cohort.time[stage.cohort.event]
                chain = _new_chain(design, *model, data.codes, n_arms, times)
                if stage.slopes:
                    chain.add_slopes(stage.slopes.at(data.codes))
                self._loaded = data, chain
        return self._loaded
