"""What a run would cost, from a brief trial on this machine."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from riaft_dist.base.streams import Purpose
from riaft_dist.data.cohort import Cohort
from riaft_dist.fitting.cost import Cost, StageCost
from riaft_dist.fitting.fitter import Fitter
from riaft_dist.fitting.plan import Plan
from riaft_dist.fitting.reducer import Reducer
from riaft_dist.fitting.refits import given_scenarios, refit_size
from riaft_dist.fitting.stage import Stage, make_stage
from riaft_dist.methods.confounding.scenarios import grid_for
from riaft_dist.sampler.draws import take_draws
from riaft_dist.sampler.state import words_for

T = TypeVar("T")

_TRIAL_SWEEPS = 200
_PASSES = 3  # over the draws: for the effects, the averages and the subgroups
# Measured resident sizes: a process with its libraries, and the arrays that scale with the data.
_WORKER_BYTES, _DRIVER_BYTES = 380 * 2**20, 390 * 2**20
_BYTES_PER_CELL = 72  # patients × covariates, while imputing
_BYTES_PER_BLOCK_DRAW = 56  # patients × arms × draws, while pooling
_BYTES_PER_ISTE_ROW = 150


def cost_of(plan: Plan, cohort: Cohort) -> Cost:
    """Each stage's size and core-seconds, and the peak memory of a worker and of the driver."""
    stages, worker, driver = {}, 0, _DRIVER_BYTES + 16 * cohort.values.size
    for name, purpose, fits in (
        ("selection", Purpose.SELECTION_CHAIN, plan.selection),
        ("effects", Purpose.EFFECTS_CHAIN, plan.effects),
    ):
        if fits:
            stage = make_stage(purpose, plan, fits, cohort)
            stages[name] = _try_stage(stage)
            worker = max(worker, _working_bytes(stage))
            if name == "effects":
                driver += _BYTES_PER_ISTE_ROW * 3 * len(stage.pairs) * cohort.size
    if plan.sensitivity:
        stages["sensitivity"] = _refits(stage, stages["effects"])
    return Cost(stages=stages, worker_bytes=_WORKER_BYTES + worker, driver_bytes=driver)


def cpu_seconds(function: Callable[[], T]) -> tuple[T, float]:
    start = time.process_time()
    return function(), time.process_time() - start


def _try_stage(stage: Stage) -> StageCost:
    plan, fits = stage.plan, stage.fits
    if stage.cohort.incomplete:
        import riaft_dist.data.mice  # noqa: F401, so that its import is not timed
    sweeps = min(fits.burn_in + fits.draws, _TRIAL_SWEEPS)
    burn_in = sweeps * fits.burn_in // (fits.burn_in + fits.draws)
    brief = replace(fits, chains=1, burn_in=burn_in, draws=sweeps - burn_in)
    fitter = Fitter(replace(stage, fits=brief))
    gaps, imputing = cpu_seconds(lambda: fitter.impute(0))
    pooling, width = 0.0, 1
    if stage.purpose == Purpose.SELECTION_CHAIN:
        width = plan.settings.permutations + 1
        fitter.importance(0, gaps, (1, 2))
        per_sweep = fitter.timings.seconds["chains"] / 2 / sweeps
    else:
        (sample,) = fitter.posterior(0, gaps, (0,))
        per_sweep = fitter.timings.seconds["chains"] / sweeps
        kept = min(plan.pool, plan.imputations * fits.chains * fits.draws)
        draws = take_draws(sample.draws, sample.draws.sigma.argsort()[:1].repeat(kept))
        block = stage.blocks[0]
        _, seconds = cpu_seconds(lambda: Reducer(stage, [gaps], [draws]).effects(block))
        pooling = _PASSES * seconds * stage.cohort.size / min(block.stop, stage.cohort.size)
    chains = plan.imputations * width * fits.chains
    total = chains * (fits.burn_in + fits.draws)
    return StageCost(
        data_sets=plan.imputations,
        fits=plan.imputations * width,
        chains=chains,
        sweeps=total,
        core_seconds=plan.imputations * imputing + total * per_sweep + pooling,
    )


def _refits(stage: Stage, effects: StageCost) -> StageCost:
    """Estimate the cost of the sensitivity analysis's refits.

    It uses the effects stage's cost for a sweep, which has its imputation in it and so errs high.
    """
    arms, count = stage.cohort.arm_labels, stage.plan.imputations
    scenarios = [*given_scenarios(stage), *grid_for(0, arms, 1) * (len(arms) - 1)]
    sizes = [refit_size(stage, scenario) for scenario in scenarios if scenario.limits.any()]
    sweeps = count * sum(fits.chains * (fits.burn_in + fits.draws) for fits in sizes)
    return StageCost(
        data_sets=count,
        fits=count * len(sizes),
        chains=count * sum(fits.chains for fits in sizes),
        sweeps=sweeps,
        core_seconds=sweeps * effects.core_seconds / effects.sweeps,
    )


def _working_bytes(stage: Stage) -> int:
    cohort = stage.cohort
    masks = 8 * words_for(cohort.size) * int(stage.rules.first[-1])
    cells = cohort.values.size * (_BYTES_PER_CELL if cohort.incomplete else 16)
    if stage.purpose == Purpose.SELECTION_CHAIN:
        return masks + cells
    block = min(stage.blocks[0].stop, cohort.size) * len(cohort.arm_labels)
    return masks + cells + _BYTES_PER_BLOCK_DRAW * block * stage.plan.pool
