"""Reductions on an actor of their own. Ray would start a process for each task, and end it."""

import time
from collections.abc import Callable
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from riaft_dist.executors.on_ray.crew import ATTEMPTS


class Reductions:
    """The actor starts with the first one.

    It reserves no core, since the others may hold them all. It runs on the driver's node, so
    that its results cannot vanish with another. It has no state, so Ray may restart it.
    """

    def __init__(self) -> None:
        self._actor: Any = None
        self._seconds: list[Any] = []

    def start(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Start a reduction, and return a reference to its result."""
        if self._actor is None:
            node = ray.get_runtime_context().get_node_id()
            options = {
                "num_cpus": 0,
                "scheduling_strategy": NodeAffinitySchedulingStrategy(node, soft=True),
                "max_restarts": -1,
                "max_task_retries": ATTEMPTS,
            }
            self._actor = ray.remote(_Reducing).options(**options).remote()
        result, seconds = self._actor.timed.options(num_returns=2).remote(function, *arguments)
        self._seconds.append(seconds)
        return result

    def seconds(self) -> float:
        return sum(ray.get(self._seconds))

    def close(self) -> None:
        if self._actor is not None:
            ray.kill(self._actor)


class _Reducing:
    def timed(self, function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
        start = time.perf_counter()
        return function(*arguments), time.perf_counter() - start
