"""The two stages as graphs. Whatever is finished lives with the driver, which no lost node ends."""

import hashlib
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import ray

from riaft_dist.distributed.ledgers import EffectsLedger, SelectionLedger
from riaft_dist.distributed.pool import Call, Independent, Pool
from riaft_dist.distributed.reducers import reducer
from riaft_dist.distributed.schedule import FitSchedule
from riaft_dist.distributed.worker import Role
from riaft_dist.effects.pooling import Block, join_blocks, join_node_sums
from riaft_dist.results.findings import Pooled
from riaft_dist.sampler.draws import join_draws
from riaft_dist.selection.null import Null
from riaft_dist.stages import Stage

_FITTER, _REDUCER = "riaft_dist.fitting:Fitter", "riaft_dist.reducing:Reducer"


def run_selection(pool: Pool, stage: Stage) -> Null:
    """impute(b) -> chains(b, p) -> the null, folded in the order of b."""
    ledger = SelectionLedger(stage, pool.checkpoints)
    schedule = FitSchedule(ledger, ledger.batches(stage.batch_size))
    ledger.fold_finished()
    total = stage.plan.imputations * ledger.width
    with pool.progress.stage("Selection", total, "fit", ledger.n_reused) as ledger.advance:
        pool.run(Role(_FITTER, (stage,)), schedule)
    for seconds in ray.get(ledger.receipts):
        pool.crew.timings.add(seconds)
    return ray.get(ledger.null)


def run_effects(pool: Pool, stage: Stage) -> Pooled:
    """impute(b) -> chain(b, c) -> a pool of forests -> effects -> subgroups and their intervals."""
    ledger = EffectsLedger(stage, pool.checkpoints)
    total = stage.plan.imputations * ledger.width
    with pool.progress.stage("Effects", total, "chain", ledger.n_reused) as ledger.advance:
        pool.run(Role(_FITTER, (stage,)), FitSchedule(ledger, ledger.batches()))
    samples = ledger.samples()
    traces = np.moveaxis(np.array([[sample.trace for sample in some] for some in samples]), 2, 0)
    draws = [join_draws([sample.draws for sample in some]) for some in samples]
    filled = [ledger.imputed[b] for b in range(len(draws))]
    role = Role(_REDUCER, (stage, filled, draws))

    # A chain that is redone on another CPU gives other draws, and so outdates the saved blocks.
    prefix = f"pooling/{hashlib.sha256(traces.tobytes()).hexdigest()[:16]}/"
    spans = {f"{block.start}-{block.stop}": block for block in stage.blocks}
    saved = pool.checkpoints.take(prefix)
    steps: dict[str, tuple[Any, ...]] = {"overlap": ("overlap",), "copula": ("copula",)}
    steps |= {span: ("effects", block) for span, block in spans.items() if span not in saved}

    def keep(step: str, result: Any) -> None:
        if step in spans:
            pool.checkpoints.add(prefix + step, result)

    parts = _reduce(pool, role, "Pooling", steps, keep)
    parts |= {span: ray.put(Block(*saved.pop(span))) for span in list(saved)}
    effects = reducer(join_blocks).remote(*(parts[span] for span in spans))

    steps = {f"of pair {pair}": ("subgroups", effects, pair) for pair in range(len(stage.pairs))}
    candidates = ray.get(list(_reduce(pool, role, "Subgroups", steps).values()))
    trees = ray.put([candidate.tree for candidate in candidates])
    steps = {span: ("nodes", block, trees) for span, block in spans.items()}
    sums = reducer(join_node_sums).remote(*_reduce(pool, role, "Intervals", steps).values())
    copula, effects, overlap, sums = ray.get([parts["copula"], effects, parts["overlap"], sums])
    slopes = None
    if stage.slopes:
        steps = {span: ("slope_sums", block) for span, block in spans.items()}
        slopes = np.sum(ray.get(list(_reduce(pool, role, "Slopes", steps).values())), axis=0)
    found = copula, effects, traces, overlap, sums, candidates, slopes
    return Pooled(filled, join_draws(draws), *found)


def _reduce(
    pool: Pool,
    role: Role,
    name: str,
    steps: dict[str, tuple[Any, ...]],
    keep: Callable[[str, Any], None] = lambda *_: None,
) -> dict[str, Any]:
    """References to the results of methods of the `Reducer`, in the order of the steps."""
    results = dict.fromkeys(steps)
    with pool.progress.stage(name, len(steps), "step") as advance:

        def done(step: str, result: Any) -> None:
            results[step] = ray.put(result)
            keep(step, result)
            advance(1)

        calls = [
            Call(f"the {name.lower()} step {step}", "timed", call, partial(done, step))
            for step, call in steps.items()
        ]
        pool.run(role, Independent(calls))
    return results
