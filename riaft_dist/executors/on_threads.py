"""The executor for a run that is shorter than Ray's start. The kernels let go of the GIL."""

import warnings
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import Any

from threadpoolctl import threadpool_limits

from riaft_dist.base.timing import Timed
from riaft_dist.executors.calls import Call, Role, Usage, Work
from riaft_dist.executors.in_process import InProcessExecutor

# Calls that last longer are mostly in compiled code. An unbounded wait would also not hear Ctrl-C
# on Windows.
_TICK_SECONDS = 0.1


class _Actor:
    """Makes one call at a time, on an object of its own."""

    def __init__(self) -> None:
        self._role: Role | None = None
        self._object: Timed | None = None

    def call(self, role: Role, call: Call) -> tuple[Any, dict[str, float]]:
        if role is not self._role:
            self._object = None  # free its memory first
            self._object = role.factory(*role.arguments)
            self._role = role
        assert self._object
        return call.method(self._object, *call.arguments), self._object.timings.take()


class ThreadExecutor(InProcessExecutor):
    """Makes the calls on threads of this process. Results are handled on the caller's own.

    That thread would otherwise only wait, with the GIL free. So each time that it has waited a
    while in vain, it runs the next of the `idle_tasks`, such as a slow import. If the calls are
    all short, it may never run them.
    """

    def __init__(
        self,
        threads: int,
        after_call: Callable[[], None],
        idle_tasks: Iterable[Callable[[], object]] = (),
    ) -> None:
        super().__init__(after_call)
        self._idle_tasks = deque(idle_tasks)
        self._actors = [_Actor() for _ in range(threads)]

    def run(self, role: Role, work: Work) -> None:
        running: dict[Future[Any], tuple[_Actor, Call]] = {}
        # Threads that each filter warnings for a while could leave their filters behind.
        with (
            threadpool_limits(1),
            warnings.catch_warnings(action="ignore"),
            ThreadPoolExecutor(len(self._actors)) as pool,
        ):
            while work.remaining():
                busy = {actor for actor, _ in running.values()}
                for actor in self._actors:
                    if actor not in busy and (call := work.supply(actor, idle=True)):
                        running[pool.submit(actor.call, role, call)] = actor, call
                finished = wait(running, _TICK_SECONDS, FIRST_COMPLETED).done
                if not finished and self._idle_tasks:
                    self._idle_tasks.popleft()()
                for future in finished:
                    _, call = running.pop(future)
                    result, seconds = future.result()
                    self._timings.add(seconds)
                    self._n_calls += 1
                    call.done(result)
                self._after_call()

    def usage(self) -> Usage:
        return super().usage()._replace(workers=len(self._actors))
