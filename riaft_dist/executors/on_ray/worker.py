"""The actor that owns a Gibbs chain."""

from collections.abc import Callable
from typing import Any, NamedTuple

import ray

from riaft_dist.base.timing import Timings
from riaft_dist.base.version import __version__
from riaft_dist.executors.calls import Role


class Placement(NamedTuple):
    node: str
    release: str


class Worker:
    role: Any

    def placed(self) -> Placement:
        return Placement(ray.get_runtime_context().get_node_id(), __version__)

    def prepare(self) -> tuple[str, dict[str, float]]:
        """Load the kernels. Return the kind of CPU they are compiled for, and the time taken."""
        from threadpoolctl import threadpool_limits

        from riaft_dist.fitting.kernels import cpu_kind, load_kernels

        timings = Timings()
        with timings.measure("kernels"):
            load_kernels()
        threadpool_limits(1)
        return cpu_kind(), timings.take()

    def call(
        self, role: Role | None, method: Callable[..., Any], *arguments: Any
    ) -> tuple[Any, dict[str, float]]:
        """Call the method, and return its result and the seconds of each kind of work.

        No role means the last one.
        """
        if role:
            self.role = None  # free its memory first
            self.role = role.factory(*role.arguments)
        return method(self.role, *arguments), self.role.timings.take()
