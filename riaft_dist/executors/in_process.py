"""The executor that makes every call here and now, on one core."""

from collections.abc import Callable
from typing import Any

from threadpoolctl import threadpool_limits

from riaft_dist.base.timing import Timed, Timings
from riaft_dist.executors.calls import Executor, Handle, Role, Usage, Work


class InProcessExecutor(Executor):
    """Makes each call in this process. It is its own only actor, and a handle is the value."""

    def __init__(self, after_call: Callable[[], None] = lambda: None) -> None:
        self._after_call = after_call
        self._timings = Timings()
        self._n_calls = 0
        self._role: Role | None = None
        self._actor: Timed | None = None

    def run(self, role: Role, work: Work) -> None:
        with threadpool_limits(1):  # as on Ray: more threads would add up in another order
            if role is not self._role:
                self._actor = None  # free its memory first
                self._actor = role.factory(*role.arguments)
                self._role = role
            assert self._actor
            while work.remaining():
                call = work.supply(self, idle=True)
                assert call, "with nothing in flight, some call must be ready"
                result = call.method(self._actor, *call.arguments)
                self._timings.add(self._actor.timings.take())
                self._n_calls += 1
                call.done(result)
                self._after_call()

    def put(self, value: Any) -> Handle:
        return value

    def reduce(self, function: Callable[..., Any], *arguments: Any) -> Handle:
        with self._timings.measure("reduction"):
            return function(*arguments)

    def get(self, handle: Handle) -> Any:
        return handle

    def usage(self) -> Usage:
        seconds = dict(self._timings.seconds)
        return Usage("process", 1, seconds, nodes=1, calls=self._n_calls, calls_redone=0)
