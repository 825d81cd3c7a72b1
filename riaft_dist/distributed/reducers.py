"""Reducers that run as tasks. Their process imports little beyond NumPy, and so starts quickly."""

from typing import Any

import ray

from riaft_dist.sampler.state import Array
from riaft_dist.selection.null import Null, Rule, fold
from riaft_dist.timing import Timings


def reducer(function: Any) -> Any:
    """Reducers are brief, and reserve no core: the actors may hold them all."""
    return ray.remote(num_cpus=0)(function)


def timed_fold(rule: Rule, null: Null | None, *batches: Array) -> tuple[Null, dict[str, float]]:
    timings = Timings()
    with timings.measure("reduction"):
        null = fold(rule, null, *batches)
    return null, timings.take()
