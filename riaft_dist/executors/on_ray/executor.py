"""Keeping the actors busy, and making again the calls that were lost with one."""

import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import closing, contextmanager
from typing import Any

import ray
from ray.exceptions import RayTaskError

from riaft_dist.base.errors import RunError
from riaft_dist.base.progress import Progress
from riaft_dist.base.settings import RunOptions
from riaft_dist.base.storage.checkpoints import Checkpoints
from riaft_dist.base.timing import Timings
from riaft_dist.executors.calls import Call, Executor, Handle, Independent, Role, Usage, Work
from riaft_dist.executors.on_ray.crew import ATTEMPTS, Actor, Crew
from riaft_dist.executors.on_ray.reductions import Reductions
from riaft_dist.executors.on_ray.runtime import ray_session

_IN_FLIGHT = 2  # calls for each actor: the second hides the round trip to the driver
_RESIZE_SECONDS = 0.5


@contextmanager
def ray_executor(
    options: RunOptions, width: int, checkpoints: Checkpoints
) -> Iterator["RayExecutor"]:
    """Start Ray, and actors for at most `width` calls at once, while the caller goes on."""
    progress = Progress(options.quiet)
    with ray_session(options.address, options.max_workers) as private:
        crew = Crew(options.max_workers, not private, options.worker_timeout, progress.warn)
        with closing(crew), closing(Reductions()) as reductions:
            crew.resize(width, 0)
            yield RayExecutor(crew, reductions, checkpoints, progress)


class RayExecutor(Executor):
    """Makes the calls on the crew's actors.

    Every result comes to the driver at once, so a node takes only unfinished calls with it.
    """

    def __init__(
        self, crew: Crew, reductions: Reductions, checkpoints: Checkpoints, progress: Progress
    ) -> None:
        self.crew, self.checkpoints, self.progress = crew, checkpoints, progress
        self._reductions = reductions
        self.nodes: set[str | None] = set()  # that finished a call
        self.n_calls = self.n_redone = 0
        self._role: Role | None = None
        self._role_handle: Handle = None
        self._work: Work = Independent([])
        self._again: deque[Call] = deque()
        self._durations: deque[float] = deque(maxlen=100)

    def run(self, role: Role, work: Work) -> None:
        if role is not self._role:
            self._role, self._role_handle = role, ray.put(role)
        began, resized = time.monotonic(), 0.0
        self._work = work
        self._durations.clear()
        while left := work.remaining():
            if (now := time.monotonic()) - resized >= _RESIZE_SECONDS:
                known = self._durations or [max(1.0, now - began)]
                self.crew.resize(left, left * sum(known) / len(known))
                resized = now
            for depth in range(_IN_FLIGHT):
                for actor in self.crew.actors:
                    if actor.cpu and len(actor.calls) == depth:
                        again = self._again.popleft() if self._again and not depth else None
                        if call := again or work.supply(actor, depth == 0):
                            self._send(actor, self._role_handle, call)
            self.crew.handle_events(_RESIZE_SECONDS)
            self.checkpoints.tick()

    def put(self, value: Any) -> Handle:
        return ray.put(value)

    def reduce(self, function: Callable[..., Any], *arguments: Any) -> Handle:
        return self._reductions.start(function, *arguments)

    def get(self, handle: Handle) -> Any:
        return ray.get(handle)

    def usage(self) -> Usage:
        timings = Timings()
        timings.add(self.crew.timings.seconds)
        timings.add({"reduction": self._reductions.seconds()})
        workers = self.crew.most_at_once
        return Usage("ray", workers, timings.take(), len(self.nodes), self.n_calls, self.n_redone)

    def _send(self, actor: Actor, role: Any, call: Call) -> None:
        news = None if actor.role is role else role
        actor.role = role
        actor.calls.append(call)
        reference = actor.handle.call.remote(news, call.method, *call.arguments)
        self.crew.watch(actor, reference, lambda _, future: self._returned(actor, call, future))

    def _returned(self, actor: Actor, call: Call, future: Future[Any]) -> None:
        error = future.exception()
        if isinstance(error, RayTaskError):
            raise RunError(f"An error that would repeat stopped the run, in {call.what}.\n{error}")
        if error:
            self._lost(actor, error)
            return
        actor.calls = deque(other for other in actor.calls if other is not call)
        result, seconds = future.result()
        self.crew.timings.add(seconds)
        self._durations.append(sum(seconds.values()))
        self.nodes.add(actor.node)
        self.n_calls += 1
        if actor.cpu and actor.cpu not in (cpus := self.checkpoints.notes.cpus):
            cpus.append(actor.cpu)
        call.done(result)

    def _lost(self, actor: Actor, error: BaseException) -> None:
        """Queue a lost actor's calls again. Only the one that was running counts an attempt."""
        running, *queued = actor.calls
        self.crew.release(actor)
        self._work.forget(actor)
        if running.attempt == ATTEMPTS:
            raise RunError(
                f"A worker was lost {ATTEMPTS} times in {running.what}. It may have run out of "
                f"memory: compare --dry-run with your nodes, or lower --max-workers.\n{error}"
            )
        self.progress.say(f"A worker was lost. Redoing {running.what}.")
        self._again += [running._replace(attempt=running.attempt + 1), *queued]
        self.n_redone += 1
