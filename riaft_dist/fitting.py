"""The work of one core: imputations and chains. It needs no Ray."""

import platform
from collections.abc import Iterable
from functools import cache

import numpy as np
from numba.core.registry import cpu_target

from riaft_dist.plan import Fits
from riaft_dist.sampler.chain import Chain, make_design, make_outcome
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
        chain = _new_chain(make_design(rules, codes, np.array([2])), prior, 1, basis, codes, 2)
        draws = chain.posterior(outcome, Schedule(0, 1, 1), np.random.default_rng(0))
        laws_by_arm(draws, rules, basis, codes, 0, 1)[0].on_scales(1)


def _new_chain(
    design: Design, prior: Prior, n_trees: int, basis: Basis | None, codes: Array, n_arms: int
) -> Chain:
    if basis is None:
        return Chain(design, prior, n_trees)
    cells, hyper = make_cells(basis, codes, n_arms), default_hyperprior(prior, basis)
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
            trace = [draws.sigma, draws.cluster_sd, *self._arm_means(data, draws)]
            kept = take_draws(draws, np.arange(stride - 1, schedule.kept, stride))
        return Sample(kept, np.array(trace))

    def _arm_means(self, data: DataSet, draws: Draws) -> Array:
        """Each arm's mean log time, but for a part that they share; if flexible, then survival."""
        assert data.cohort_codes is not None
        stage, codes = self.stage, data.cohort_codes.copy()
        means = np.zeros((len(stage.cohort.arm_labels), draws.sigma.size))
        if stage.basis is None:
            for arm, mean in enumerate(means):
                codes[-1] = arm
                mean += mean_of_forests(draws, stage.rules, codes)
            return means
        survival, horizon = np.zeros_like(means), stage.plan.settings.horizon or 0
        for block in stage.blocks:
            shift = draws.intercepts[:, stage.cohort.cluster[block]] if draws.intercepts.size else 0
            laws = laws_by_arm(draws, stage.rules, stage.basis, codes[:, block], shift, len(means))
            means += [law.mean.sum(axis=0) for law in laws]
            survival += [law.survival(horizon).sum(axis=0) for law in laws]
        return np.vstack([means, survival]) / stage.cohort.size

    def _outcome(self, rows: Array) -> Outcome:
        return make_outcome(self._log_time[rows], self.stage.cohort.event[rows], self.stage.prior)

    def _load(self, number: int, filled: Array) -> tuple[DataSet, Chain]:
        if self._loaded is None or self._loaded[0].number != number:
            stage, self._loaded = self.stage, None  # free the old masks first
            with self.timings.measure("masks"):
                data = stage.data_set(number, filled)
                design = make_design(stage.rules, data.codes, stage.cohort.cluster_sizes(data.rows))
                model = stage.prior, stage.fits.trees, stage.basis
                n_arms = len(stage.cohort.arm_labels)
                self._loaded = data, _new_chain(design, *model, data.codes, n_arms)
        return self._loaded
