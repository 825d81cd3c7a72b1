"""What every stage of a run is given, and the stages that consist of independent calls."""

import json
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from riaft_dist.base.errors import counted
from riaft_dist.base.progress import Progress
from riaft_dist.base.storage.checkpoints import Checkpoints
from riaft_dist.executors.calls import Call, Executor, Independent, Role
from riaft_dist.executors.in_process import InProcessExecutor


class Context(NamedTuple):
    """Where a stage's calls run, where its finished work is kept, and whom it tells."""

    executor: Executor
    checkpoints: Checkpoints
    progress: Progress


def in_this_process() -> Context:
    """Make the context for a stage that runs silently on this core, as within a replicate."""
    return Context(InProcessExecutor(), Checkpoints.unsaved(), Progress(quiet=True))


def run_units(
    context: Context,
    name: str,
    role: Role,
    method: Callable[..., list[dict[str, Any]]],
    units: Sequence[dict[str, Any]],
    subfolder: str = "",
) -> list[dict[str, Any]]:
    """Call the role's method with the values of each unit, and save each call when it is done.

    Replicates, folds and refits are such units. The rows that the calls give are returned in the
    order of the units, each with its unit's entries.
    """
    prefix = f"{name.lower()}/{subfolder}"
    saved = context.checkpoints.take(prefix)
    texts = {key: text.tobytes() for key, (text,) in saved.items()}
    keys = {", ".join(f"{k} {v}" for k, v in unit.items()): unit for unit in units}
    with context.progress.stage(name, len(keys), "step", len(texts)) as advance:

        def done(key: str, rows: Any) -> None:
            texts[key] = json.dumps(rows).encode()
            context.checkpoints.add(prefix + key, [np.frombuffer(texts[key], np.uint8)])
            advance(1)

        calls = [
            Call(f"the step for {key}", method, tuple(unit.values()), partial(done, key))
            for key, unit in keys.items()
            if key not in texts
        ]
        context.executor.run(role, Independent(calls))
    return [unit | row for key, unit in keys.items() for row in json.loads(texts[key])]


def report_failures(rows: Iterable[Mapping[str, Any]], warnings: list[str]) -> None:
    """Warn of each method's failed fits, by their reason."""
    failures = Counter((r["method"], reason) for r in rows for reason in r.get("failures", ()))
    for (method, reason), count in failures.items():
        warnings.append(f"{counted(count, 'fit')} of {method} failed and gave no value: {reason}.")
