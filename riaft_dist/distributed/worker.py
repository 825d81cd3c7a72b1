"""The actor that owns a Gibbs chain."""

import pkgutil
from typing import Any, NamedTuple

import ray

from riaft_dist.timing import Timings


class Role(NamedTuple):
    """The object whose methods an actor runs. It is named, so that the driver loads no numba."""

    factory: str  # module:class; its instances have `timings`
    arguments: tuple[Any, ...]


class Placement(NamedTuple):
    node: str
    release: str


class Worker:
    role: Any

    def placed(self) -> Placement:
        from riaft_dist import __version__

        return Placement(ray.get_runtime_context().get_node_id(), __version__)

    def prepare(self) -> tuple[str, dict[str, float]]:
        """The kind of CPU that the kernels are compiled for, and the time that loading took."""
        from threadpoolctl import threadpool_limits

        from riaft_dist.fitting import cpu_kind, load_kernels

        timings = Timings()
        with timings.measure("kernels"):
            load_kernels()
        threadpool_limits(1)
        return cpu_kind(), timings.take()

    def call(self, role: Role | None, method: str, *arguments: Any) -> tuple[Any, dict[str, float]]:
        """The method's result, and the seconds of each kind of work. No role means the last one."""
        if role:
            self.role = None  # free its memory first
            self.role = pkgutil.resolve_name(role.factory)(*role.arguments)
        return getattr(self.role, method)(*arguments), self.role.timings.take()
