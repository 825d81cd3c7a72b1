"""The pooled draws, reduced a block of patients at a time: effects -> subgroups -> intervals."""

import hashlib
import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from riaft_dist.base.types import Array
from riaft_dist.data.cohort import Cohort
from riaft_dist.executors.calls import Call, Handle, Independent, Role
from riaft_dist.fitting.plan import BOOTSTRAPS, Plan
from riaft_dist.fitting.reducer import Reducer
from riaft_dist.methods.dependence import Profile
from riaft_dist.methods.diagnostics.monte_carlo import MAX_ERROR, monte_carlo_error
from riaft_dist.methods.effects.averages import ArmMeans, join_means
from riaft_dist.methods.effects.pooling import ATE, Block, join_blocks, join_node_sums
from riaft_dist.pipeline.context import Context, in_this_process
from riaft_dist.pipeline.effects import EffectsLedger
from riaft_dist.results.averages import Averages
from riaft_dist.results.fitted import EffectsFit, Posterior

_PART = 250  # draws that one call averages
_MARGIN = 1.5  # on the imputations that an error calls for, since that error is itself rough
_SCORED_IMPUTATIONS = 5


class Step(NamedTuple):
    method: Callable[..., Any]  # of the `Reducer`
    arguments: tuple[Any, ...] = ()


class Pooling:
    """The reductions of one posterior. Each actor receives its draws once."""

    def __init__(self, context: Context, posterior: Posterior, whole: bool = False) -> None:
        """`whole` says that `everything` will be wanted. Its searches then run beside `means`."""
        self.context, self.posterior, self._whole = context, posterior, whole
        self._found: dict[str, Handle] = {}
        self._role = Role(Reducer, (posterior.stage, posterior.filled, posterior.draws))
        self._blocks = {f"{rows.start}-{rows.stop}": rows for rows in posterior.stage.blocks}

    def everything(self) -> EffectsFit:
        """Compute all that the tables, the diagnostics and the saved model need."""
        executor, stage = self.context.executor, self.posterior.stage
        effects, means = self.effects, self.means
        found = self._found or self._run("Subgroups", self._searches())
        candidates = [executor.get(found[f"subgroups {pair}"]) for pair in range(len(stage.pairs))]
        trees = executor.put([candidate.tree for candidate in candidates])
        sums = self._by_block("Intervals", Reducer.nodes, trees)
        return EffectsFit(
            self.posterior,
            effects=executor.get(effects),
            means=means,
            candidates=candidates,
            node_sums=executor.get(executor.reduce(join_node_sums, *sums)),
            overlap=executor.get(found["overlap"]),
            copula=executor.get(found["copula"]),
            familiar=executor.get(found["Cox"]),
            slope_sums=self.slope_sums() if stage.slopes else None,
        )

    @cached_property
    def effects(self) -> Handle:
        """Compute the patients' effects and their totals, as one `Block` for the whole cohort."""
        steps = {span: Step(Reducer.effects, (rows,)) for span, rows in self._blocks.items()}
        return self.context.executor.reduce(join_blocks, *self._saved("Pooling", steps, Block, {}))

    @cached_property
    def means(self) -> ArmMeans:
        """Compute each arm's mean outcomes over time, with their correction."""
        steps = {
            f"{number}-{start}": Step(Reducer.means, (number, slice(start, start + _PART)))
            for number, draws in enumerate(self.posterior.draws)
            for start in range(0, draws.size, _PART)
        }
        beside = self._searches() if self._whole else {}
        executor, parts = self.context.executor, self._saved("Averages", steps, ArmMeans, beside)
        means: ArmMeans = executor.get(executor.reduce(join_means, *parts))
        return means

    @property
    def averages(self) -> Averages:
        totals = self.context.executor.get(self.effects).totals
        return Averages(self.posterior.stage, totals, self.means)

    def profiles(self, variables: Sequence[str]) -> list[Profile]:
        """Compute how the cohort's outcome depends on each of these variables."""
        steps = {f"of {name}": Step(Reducer.profile, (name,)) for name in variables}
        return list(map(self.context.executor.get, self._run("Dependence", steps).values()))

    def scores(self) -> Array:
        """Average `Reducer.scores` over the first few imputations."""
        count = min(len(self.posterior.draws), _SCORED_IMPUTATIONS)
        steps = {f"of data set {b}": Step(Reducer.scores, (b,)) for b in range(count)}
        parts = map(self.context.executor.get, self._run("Scores", steps).values())
        return np.mean(list(parts), axis=0)

    def slope_sums(self) -> Array:
        """Add up `Reducer.slope_sums` over the cohort."""
        parts = self._by_block("Slopes", Reducer.slope_sums)
        return np.sum([self.context.executor.get(part) for part in parts], axis=0)

    def _searches(self) -> dict[str, Step]:
        pairs = range(len(self.posterior.stage.pairs))
        steps = {
            f"subgroups {pair}": Step(Reducer.subgroups, (self.effects, pair)) for pair in pairs
        }
        others = {"overlap": Reducer.overlap, "copula": Reducer.copula, "Cox": Reducer.familiar}
        return steps | {name: Step(method) for name, method in others.items()}

    def _saved(
        self, name: str, steps: dict[str, Step], kind: Callable[..., Any], beside: dict[str, Step]
    ) -> list[Handle]:
        """Take the steps that no checkpoint holds, and save each one's `kind` of arrays.

        The steps `beside` them are not saved, and their results go to `_found`.
        """
        executor, checkpoints = self.context.executor, self.context.checkpoints
        # A chain that is redone on another CPU gives other draws, and so outdates saved steps.
        digest = hashlib.sha256(self.posterior.traces.as_rows().tobytes()).hexdigest()[:16]
        prefix = f"pooling/{digest}/" if kind is Block else f"pooling/{name.lower()}/{digest}/"
        saved = checkpoints.take(prefix)
        parts = {key: executor.put(kind(*saved.pop(key))) for key in list(saved)}
        left = {key: step for key, step in steps.items() if key not in parts}

        def keep(key: str, result: Any) -> None:
            if key in steps:
                checkpoints.add(prefix + key, result)

        parts |= self._run(name, _in_turns(beside, left), keep)
        self._found |= {key: parts[key] for key in beside}
        return [parts[key] for key in steps]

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


def _in_turns(long: dict[str, Step], short: dict[str, Step]) -> dict[str, Step]:
    """Put two short steps after each long one. On threads, two long ones would vie for the GIL."""
    others = iter(short.items())
    return dict([*(step for own in long.items() for step in (own, *islice(others, 2))), *others])


def pooling_of_enough(context: Context, plan: Plan, cohort: Cohort, whole: bool = False) -> Pooling:
    """Draw the posterior. If our choice of imputations leaves too much to chance, choose more."""
    ledger = EffectsLedger(context, plan, cohort)
    while True:
        pooling = Pooling(context, ledger.posterior(), whole)
        count = ledger.stage.plan.imputations
        if not plan.sparing or count == BOOTSTRAPS:
            return pooling
        if (error := _error_in_traces(pooling.posterior)) <= MAX_ERROR:  # or else spare the pooling
            error = pooling.averages.monte_carlo_error
        if error <= MAX_ERROR:
            return pooling
        needed = min(math.ceil(_MARGIN * count * (error / MAX_ERROR) ** 2), BOOTSTRAPS)
        context.progress.say(
            f"With {count} imputations, chance moves an average by {error:.2f} of its "
            f"posterior spread. Adding {needed - count} more."
        )
        ledger.extend(needed)


def _error_in_traces(posterior: Posterior) -> float:
    """Give the Monte Carlo error of the average effects on log time, which need no correction."""
    stage, means = posterior.stage, posterior.traces.first_scale
    if stage.form.competing:
        return 0.0
    effects = np.array([(means[a] - means[b]).ravel() for a, b in stage.pairs])
    return monte_carlo_error(effects, effects, stage.plan.imputations)


def effects_here(plan: Plan, cohort: Cohort) -> tuple[Array, Array]:
    """Fit on this core, and give the patients' effects and the ATE, for `score_effects`."""
    pooling = pooling_of_enough(in_this_process(), plan, cohort)
    return pooling.effects.individual, pooling.averages.reported[:, ATE]
