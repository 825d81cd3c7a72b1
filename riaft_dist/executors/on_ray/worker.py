"""The classes whose instances are Ray's actors: the workers, and the one that reduces."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import ray

from riaft_dist.base.timing import Timings
from riaft_dist.base.version import __version__
from riaft_dist.executors.calls import Role

# Loads what a worker's calls need, and returns the kind of CPU that it is compiled for.
WarmUp: TypeAlias = Callable[[], str]


class Placement(NamedTuple):
    """The node on which a worker runs, and the release of riaft-dist that is installed there."""

    node: str
    release: str


class Worker:
    """Makes calls on one core, one at a time."""

    role: Any

    def placed(self) -> Placement:
        """Report where the worker runs. The driver calls this first, whatever the release."""
        return Placement(ray.get_runtime_context().get_node_id(), __version__)

    def prepare(self, warm_up: WarmUp) -> tuple[str, dict[str, float]]:
        """Run the warm-up, and return the kind of CPU and the seconds taken."""
        from threadpoolctl import threadpool_limits

        timings = Timings()
        with timings.measure("kernels"):
            cpu = warm_up()
        threadpool_limits(1)  # only libraries that are already loaded can be limited
        return cpu, timings.take()

    def call(
        self, role: Role | None, method: Callable[..., Any], *arguments: Any
    ) -> tuple[Any, dict[str, float]]:
        """Call the method, and return its result and the seconds of each kind of work.

        With `role=None`, the object that was built for the previous call is used again.
        """
        if role:
            self.role = None  # free its memory first
            self.role = role.factory(*role.arguments)
        return method(self.role, *arguments), self.role.timings.take()


class ReductionWorker:
    """Applies functions to values in the object store. It keeps no state."""

    def apply(self, function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
        """Return the function's result and the seconds taken."""
        start = time.perf_counter()
        result = function(*arguments)
        return result, time.perf_counter() - start
