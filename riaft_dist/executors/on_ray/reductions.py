"""Reductions as Ray tasks. Their process imports little beyond NumPy, and so starts quickly."""

import time
from collections.abc import Callable
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy


def start_reduction(function: Callable[..., Any], *arguments: Any) -> tuple[Any, Any]:
    """Start the task, and return references to its result and to its seconds.

    It reserves no core, since the actors may hold them all. It runs on the driver's node, so
    that its result cannot vanish with another.
    """
    here = NodeAffinitySchedulingStrategy(ray.get_runtime_context().get_node_id(), soft=True)
    task: Any = ray.remote(_timed).options(num_cpus=0, scheduling_strategy=here, num_returns=2)
    result, seconds = task.remote(function, *arguments)
    return result, seconds


def _timed(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    return function(*arguments), time.perf_counter() - start
