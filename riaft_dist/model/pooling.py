"""The pooled draws of a posterior, and the steps that reduce them on the actors.

A step is any function of `PooledDraws`, so each subject brings its own.
"""

import hashlib
from collections.abc import Callable, Sequence
from functools import partial
from itertools import islice
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.random import Generator

from riaft_dist.base.streams import Purpose, stream
from riaft_dist.base.timing import Timings
from riaft_dist.base.types import Array
from riaft_dist.executors.calls import Call, Handle, Independent, Role
from riaft_dist.executors.context import Context
from riaft_dist.model.posterior import Posterior
from riaft_dist.model.stage import ModelStage
from riaft_dist.sampler.distributions import ConditionalDistribution
from riaft_dist.sampler.draws import Draws
from riaft_dist.sampler.predictive import pooled_distributions

T = TypeVar("T")


class PooledDraws:
    """What each actor holds. A draw is evaluated at the imputation that it was fitted to."""

    def __init__(self, stage: ModelStage, filled: Sequence[Array], draws: Sequence[Draws]) -> None:
        """Take the codes of the missing values, and the draws, of each imputation."""
        self.stage = stage
        self.draws = draws
        self.timings = Timings()
        self._first_missing = np.concatenate([[0], np.cumsum(stage.missing.sum(axis=1))])
        self.filled = [codes[codes.size - self._first_missing[-1] :] for codes in filled]
        self._kept: dict[Callable[..., Any], tuple[tuple[Any, ...], Any]] = {}

    @property
    def sizes(self) -> list[int]:
        """Each imputation's number of draws."""
        return [own.size for own in self.draws]

    def codes(self, imputation: int, patients: slice = slice(None)) -> Array:
        """Give the patients' codes in one imputation: (variables, patients)."""
        start, stop, _ = patients.indices(self.stage.cohort.size)
        codes = self.stage.observed_codes[:, patients].copy()
        own = slice(self._first_missing[start], self._first_missing[stop])
        codes.T[self.stage.missing[patients]] = self.filled[imputation][own]
        return codes

    def first_codes(self, most: int) -> list[Array]:
        """Give the cohort's codes in the first imputations."""
        return [self.codes(imputation) for imputation in range(min(len(self.draws), most))]

    def distributions(self, patients: slice) -> list[ConditionalDistribution]:
        """Compute the patients' distributions under each arm, in their own clusters."""
        codes = [self.codes(imputation, patients) for imputation in range(len(self.draws))]
        cluster = self.stage.cohort.cluster[patients]
        return pooled_distributions(self.stage.form, self.draws, codes, cluster)

    def kept(self, make: Callable[..., T], *arguments: Any) -> T:
        """Give `make(self, *arguments)`, which is kept until `make` gets other arguments."""
        if make not in self._kept or self._kept[make][0] != arguments:
            self._kept.pop(make, None)  # free its memory first
            self._kept[make] = arguments, make(self, *arguments)
        return self._kept[make][1]

    def stream(self, purpose: Purpose, *place: int) -> Generator:
        return stream(self.stage.plan.settings.seed, purpose, *place)


class Step(NamedTuple):
    function: Callable[..., Any]  # of `PooledDraws`, and then of the arguments
    arguments: tuple[Any, ...] = ()  # values, or handles


Steps = dict[str, Step]  # by name


class Pooling:
    """Runs steps on one posterior. Each actor receives its draws once."""

    def __init__(self, context: Context, posterior: Posterior) -> None:
        self.context = context
        self.posterior = posterior
        self.stage = posterior.stage
        self._role = Role(PooledDraws, (posterior.stage, posterior.filled, posterior.draws))

    def by_block(self, function: Callable[..., Any], *more: Any) -> Steps:
        """Make a step for each block of patients, which is the function's first argument."""
        blocks = self.stage.blocks
        return {f"{rows.start}-{rows.stop}": Step(function, (rows, *more)) for rows in blocks}

    def values(self, title: str, steps: Steps) -> list[Any]:
        """Take the steps, and give their results in order."""
        return list(map(self.context.executor.get, self.run(title, steps).values()))

    def run(
        self, title: str, steps: Steps, keep: Callable[[str, Any], None] = lambda *_: None
    ) -> dict[str, Handle]:
        """Take the steps in any order, and return handles to their results in the given one."""
        executor = self.context.executor
        results = dict.fromkeys(steps)
        with self.context.progress.stage(title, len(steps), "step") as advance:

            def done(step: str, result: Any) -> None:
                results[step] = executor.put(result)
                keep(step, result)
                advance(1)

            calls = [
                Call(f"the {title.lower()} step {step}", function, arguments, partial(done, step))
                for step, (function, arguments) in steps.items()
            ]
            executor.run(self._role, Independent(calls))
        return results

    def run_saved(
        self, title: str, folder: str, kind: Callable[..., Any], steps: Steps, beside: Steps
    ) -> tuple[list[Handle], dict[str, Handle]]:
        """Take the steps that no checkpoint in the folder holds, and save each one's result.

        Those results are tuples of arrays, of the type `kind`. Long steps that are not saved may
        run `beside` them, and their handles are returned apart.
        """
        executor = self.context.executor
        checkpoints = self.context.checkpoints
        # A chain that is redone on another CPU gives other draws, and so outdates saved steps.
        digest = hashlib.sha256(self.posterior.traces.as_rows().tobytes()).hexdigest()[:16]
        prefix = f"{folder}/{digest}/"
        saved = checkpoints.take(prefix)
        parts = {key: executor.put(kind(*saved.pop(key))) for key in list(saved)}
        left = {key: step for key, step in steps.items() if key not in parts}

        def keep(key: str, result: Any) -> None:
            if key in steps:
                checkpoints.add(prefix + key, result)

        parts |= self.run(title, _in_turns(beside, left), keep)
        return [parts[key] for key in steps], {key: parts[key] for key in beside}


def _in_turns(long: Steps, short: Steps) -> Steps:
    """Put two short steps after each long one. On threads, two long ones would vie for the GIL."""
    others = iter(short.items())
    steps: Steps = {}
    for name, step in long.items():
        steps[name] = step
        steps.update(islice(others, 2))
    return steps | dict(others)
