"""The pooled draws, reduced a block of patients at a time: effects -> subgroups -> intervals."""

import hashlib
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from riaft_dist.base.types import Array
from riaft_dist.executors.calls import Call, Handle, Independent, Role
from riaft_dist.fitting.reducer import Reducer
from riaft_dist.methods.effects.pooling import Block, join_blocks, join_node_sums
from riaft_dist.pipeline.context import Context
from riaft_dist.results.fitted import EffectsFit, Posterior


class Step(NamedTuple):
    method: Callable[..., Any]  # of the `Reducer`
    arguments: tuple[Any, ...] = ()


class Pooling:
    """The reductions of one posterior. Each actor receives its draws once."""

    def __init__(self, context: Context, posterior: Posterior) -> None:
        self.context, self.posterior = context, posterior
        self._role = Role(Reducer, (posterior.stage, posterior.filled, posterior.draws))
        self._blocks = {f"{rows.start}-{rows.stop}": rows for rows in posterior.stage.blocks}

    def everything(self) -> EffectsFit:
        """Compute all that the tables, the diagnostics and the saved model need."""
        executor, stage = self.context.executor, self.posterior.stage
        effects = self.effects()
        searches = {
            f"of pair {pair}": Step(Reducer.subgroups, (effects, pair))
            for pair in range(len(stage.pairs))
        }
        others = {"overlap": Step(Reducer.overlap), "copula": Step(Reducer.copula)}
        found = self._run("Subgroups", searches | others)
        candidates = [executor.get(found[name]) for name in searches]
        trees = executor.put([candidate.tree for candidate in candidates])
        sums = self._by_block("Intervals", Reducer.nodes, trees)
        return EffectsFit(
            self.posterior,
            effects=executor.get(effects),
            candidates=candidates,
            node_sums=executor.get(executor.reduce(join_node_sums, *sums)),
            overlap=executor.get(found["overlap"]),
            copula=executor.get(found["copula"]),
            slope_sums=self.slope_sums() if stage.slopes else None,
        )

    def effects(self) -> Handle:
        """Compute the patients' effects and their totals, as one `Block` for the whole cohort."""
        executor, checkpoints = self.context.executor, self.context.checkpoints
        # A chain that is redone on another CPU gives other draws, and so outdates saved blocks.
        digest = hashlib.sha256(self.posterior.traces.as_rows().tobytes()).hexdigest()
        prefix = f"pooling/{digest[:16]}/"
        saved = checkpoints.take(prefix)
        parts = {span: executor.put(Block(*saved.pop(span))) for span in list(saved)}
        steps = {
            span: Step(Reducer.effects, (rows,))
            for span, rows in self._blocks.items()
            if span not in parts
        }
        parts |= self._run("Pooling", steps, lambda span, got: checkpoints.add(prefix + span, got))
        return executor.reduce(join_blocks, *(parts[span] for span in self._blocks))

    def slope_sums(self) -> Array:
        """Add up `Reducer.slope_sums` over the cohort."""
        parts = self._by_block("Slopes", Reducer.slope_sums)
        return np.sum([self.context.executor.get(part) for part in parts], axis=0)

    def _by_block(self, name: str, method: Callable[..., Any], *more: Any) -> list[Handle]:
        steps = {span: Step(method, (rows, *more)) for span, rows in self._blocks.items()}
        return list(self._run(name, steps).values())

    def _run(
        self,
        name: str,
        steps: dict[str, Step],
        keep: Callable[[str, Any], None] = lambda *_: None,
    ) -> dict[str, Handle]:
        """Take the steps in any order, and return handles to their results in the given one."""
        executor, results = self.context.executor, dict.fromkeys(steps)
        with self.context.progress.stage(name, len(steps), "step") as advance:

            def done(step: str, result: Any) -> None:
                results[step] = executor.put(result)
                keep(step, result)
                advance(1)

            calls = [
                Call(f"the {name.lower()} step {step}", method, arguments, partial(done, step))
                for step, (method, arguments) in steps.items()
            ]
            executor.run(self._role, Independent(calls))
        return results
