"""The two stages as graphs. Arrays pass between workers by reference; the driver gets summaries."""

import math
from typing import Any

import numpy as np
import ray

from riaft_dist.distributed.pool import Call, Pool
from riaft_dist.distributed.reducers import reducer, timed_fold
from riaft_dist.distributed.schedule import FitSchedule
from riaft_dist.effects.pooling import join_blocks, join_node_sums
from riaft_dist.progress import Progress
from riaft_dist.results.findings import Pooled
from riaft_dist.sampler.state import Array
from riaft_dist.selection.null import Null, Rule
from riaft_dist.stages import Sample, Stage

_BATCH_COST = 4e9  # sweeps × trees × rows: about half a second
_BLOCK_CELLS = 2048  # patients × arms whose draws are in memory at once


def run_selection(pool: Pool, stage: Stage, rule: Rule, progress: Progress) -> Null:
    """impute(b) -> chains(b, p) -> the null, folded in the order of b."""
    plan, fits = stage.plan, stage.fits
    n_fits = plan.settings.permutations + 1
    cost = fits.chains * (fits.burn_in + fits.draws) * fits.trees * max(stage.cohort.size, 1000)
    even_share = plan.imputations * n_fits / (4 * len(pool.actors))
    n_batches = math.ceil(n_fits / max(1, min(_BATCH_COST / cost, even_share)))
    edges = [n_fits * i // n_batches for i in range(n_batches + 1)]
    batches = [range(edges[i], edges[i + 1]) for i in range(n_batches)]
    reduce = reducer(timed_fold).options(num_returns=2)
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


def run_effects(pool: Pool, stage: Stage, progress: Progress) -> Pooled:
    """impute(b) -> chain(b, c) -> a pool of forests -> effects -> subgroups and their intervals."""
    n_data_sets, chains, cohort = stage.plan.imputations, range(stage.fits.chains), stage.cohort
    fitted: list[list[Any]] = []
    with progress.stage("Effects", n_data_sets * len(chains), "chain") as advance:
        schedule = FitSchedule(
            n_data_sets,
            "posterior",
            chains,
            lambda data, samples: fitted.append([data, *samples]),
            lambda _: advance(1),
        )
        pool.run(Call("begin", (ray.put(stage),)), schedule.supply, schedule.finished)
    traces = reducer(_traces).remote(n_data_sets, *(s for _, *samples in fitted for s in samples))

    def reduce(name: str, calls: list[tuple[Any, ...]]) -> list[Any]:
        """On the actors, because they have the kernels loaded."""
        with progress.stage(name, len(calls), "step") as advance:
            work = [Call("reduce", call) for call in calls]
            return pool.map(Call("gather", (fitted,)), work, lambda: advance(1))

    size = max(64, _BLOCK_CELLS // len(cohort.arm_labels) // 64 * 64)
    blocks = [slice(start, start + size) for start in range(0, cohort.size, size)]
    calls = [("overlap",), ("posterior",), *(("effects", block) for block in blocks)]
    overlap, posterior, *parts = reduce("Pooling", calls)
    effects = reducer(join_blocks).remote(*parts)
    pairs = range(len(stage.pairs))
    candidates = ray.get(reduce("Subgroups", [("subgroups", effects, pair) for pair in pairs]))
    trees = ray.put([candidate.tree for candidate in candidates])
    sums = reducer(join_node_sums).remote(
        *reduce("Intervals", [("nodes", b, trees) for b in blocks])
    )
    return Pooled._make(
        [*ray.get(posterior), *ray.get([effects, traces, overlap, sums]), candidates]
    )


def _traces(n_data_sets: int, *samples: Sample) -> Array:
    traces = np.array([sample.trace for sample in samples])
    return np.moveaxis(traces.reshape(n_data_sets, -1, *traces.shape[1:]), 2, 0)
