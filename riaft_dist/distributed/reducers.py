"""Reducers that run as tasks. Their process imports little beyond NumPy, and so starts quickly."""

from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from riaft_dist.sampler.state import Array
from riaft_dist.selection.null import Null, Rule, fold
from riaft_dist.timing import Timings


def reducer(function: Any, returns: int = 1) -> Any:
    """Reducers are brief, and reserve no core: the actors may hold them all.

    They run on the driver's node, so that what they return cannot vanish with another.
    """
    here = NodeAffinitySchedulingStrategy(ray.get_runtime_context().get_node_id(), soft=True)
    return ray.remote(function).options(num_cpus=0, scheduling_strategy=here, num_returns=returns)


def timed_fold(rule: Rule, null: Null | None, fits: Array) -> tuple[Null, dict[str, float]]:
    timings = Timings()
    with timings.measure("reduction"):
        null = fold(rule, null, fits)
    return null, timings.take()
