"""The two stages as graphs. Arrays pass between workers by reference; the driver gets summaries."""

import math
from typing import Any, NamedTuple

import numpy as np
import ray

from riaft_dist.distributed.pool import Call, Pool
from riaft_dist.distributed.schedule import FitSchedule
from riaft_dist.effects.pooling import Block, Pair, join_blocks, summarise
from riaft_dist.progress import Progress
from riaft_dist.sampler.draws import Draws
from riaft_dist.sampler.state import Array
from riaft_dist.selection.null import Null, Rule, fold
from riaft_dist.stages import Stage
from riaft_dist.timing import Timings

_BATCH_COST = 4e9  # sweeps × trees × rows: about half a second
_BLOCK_CELLS = 2048  # patients × arms whose draws are in memory at once


class Posterior(NamedTuple):
    intercepts: Array  # (3, clusters): estimate, lower, upper
    sigma: float
    cluster_sd: float
    n_draws: int


def _reducer(function: Any) -> Any:
    """Reducers are brief, and reserve no core: the actors may hold them all."""
    return ray.remote(num_cpus=0)(function)


def run_selection(pool: Pool, stage: Stage, rule: Rule, progress: Progress) -> Null:
    """impute(b) -> chains(b, p) -> the null, folded in the order of b."""
    plan, fits = stage.plan, stage.fits
    n_fits = plan.settings.permutations + 1
    cost = fits.chains * (fits.burn_in + fits.draws) * fits.trees * max(stage.cohort.size, 1000)
    even_share = plan.imputations * n_fits / (4 * len(pool.actors))
    n_batches = math.ceil(n_fits / max(1, min(_BATCH_COST / cost, even_share)))
    edges = [n_fits * i // n_batches for i in range(n_batches + 1)]
    batches = [range(edges[i], edges[i + 1]) for i in range(n_batches)]
    reduce = _reducer(_fold).options(num_returns=2)
    null: Any = None
    receipts = []

    def deliver(_data: Any, results: list[Any]) -> None:
        nonlocal null
        null, receipt = reduce.remote(rule, null, *results)
        receipts.append(receipt)

    with progress.stage("Selection", plan.imputations * n_fits, "fit") as advance:
        schedule = FitSchedule(
            plan.imputations, "importance", batches, deliver, lambda batch: advance(len(batch))
        )
        pool.run(Call("begin", (ray.put(stage),)), schedule.supply, schedule.finished)
    for seconds in ray.get(receipts):
        pool.timings.add(seconds)
    return ray.get(null)


def _fold(rule: Rule, null: Null | None, *batches: Array) -> tuple[Null, dict[str, float]]:
    timings = Timings()
    with timings.measure("reduction"):
        null = fold(rule, null, *batches)
    return null, timings.take()


def run_effects(
    pool: Pool, stage: Stage, pairs: list[Pair], progress: Progress
) -> tuple[Block, Posterior]:
    """impute(b) -> chain(b, c) -> a pool of forests -> the effects for each block of patients."""
    n_data_sets, chains, cohort = stage.plan.imputations, range(stage.fits.chains), stage.cohort
    fitted: list[list[Any]] = []
    with progress.stage("Effects", n_data_sets * len(chains), "chain") as advance:
        schedule = FitSchedule(
            n_data_sets,
            "posterior",
            chains,
            lambda data, draws: fitted.append([data, *draws]),
            lambda _: advance(1),
        )
        pool.run(Call("begin", (ray.put(stage),)), schedule.supply, schedule.finished)

    posterior = _reducer(_summarise_posterior).remote(*(d for _, *draws in fitted for d in draws))
    # The actors reduce the blocks, because they have the kernels loaded.
    size = max(64, _BLOCK_CELLS // len(cohort.arm_labels) // 64 * 64)
    calls = [Call("effects", (slice(i, i + size), pairs)) for i in range(0, cohort.size, size)]
    with progress.stage("Pooling", len(calls), "block") as advance:
        blocks = pool.map(Call("gather", (fitted,)), calls, lambda: advance(1))
    return ray.get(_reducer(join_blocks).remote(*blocks)), ray.get(posterior)


def _summarise_posterior(*chains: Draws) -> Posterior:
    intercepts = summarise(np.concatenate([draws.intercepts for draws in chains]).T)
    sigma = np.concatenate([draws.sigma for draws in chains])
    cluster_sd = np.concatenate([draws.cluster_sd for draws in chains])
    return Posterior(intercepts, float(sigma.mean()), float(cluster_sd.mean()), sigma.size)
