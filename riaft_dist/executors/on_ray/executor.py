"""Sends a run's calls to the actor pool, and repeats those that were lost with an actor."""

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
from riaft_dist.executors.on_ray.actor_pool import ATTEMPTS, Actor, ActorPool, ReductionActor
from riaft_dist.executors.on_ray.runtime import ray_session
from riaft_dist.executors.on_ray.worker import WarmUp

_IN_FLIGHT = 2  # calls for each actor: the second hides the round trip to the driver
_RESIZE_SECONDS = 0.5


@contextmanager
def ray_executor(
    options: RunOptions, width: int, checkpoints: Checkpoints, warm_up: WarmUp
) -> Iterator["RayExecutor"]:
    """Connect to Ray, and start actors for at most `width` calls at once.

    The actors start, and each runs `warm_up`, while the caller goes on.
    """
    progress = Progress(options.quiet)
    with ray_session(options.address, options.max_workers) as private:
        pool = ActorPool(
            warm_up,
            options.max_workers,
            elastic=not private,
            timeout=options.worker_timeout,
            warn=progress.warn,
        )
        with closing(pool), closing(ReductionActor()) as reductions:
            pool.resize(width, 0)
            yield RayExecutor(pool, reductions, checkpoints, progress)


class RayExecutor(Executor):
    """Makes the calls on a pool of Ray's actors.

    Every result comes to the driver at once, so losing a node loses only unfinished calls.
    """

    def __init__(
        self,
        pool: ActorPool,
        reductions: ReductionActor,
        checkpoints: Checkpoints,
        progress: Progress,
    ) -> None:
        self.pool = pool
        self.checkpoints = checkpoints
        self.progress = progress
        self._reductions = reductions
        self.nodes: set[str | None] = set()  # that finished a call
        self.n_calls = self.n_redone = 0
        self._role: Role | None = None
        self._role_handle: Handle = None
        self._work: Work = Independent([])
        self._to_repeat: deque[Call] = deque()
        self._durations: deque[float] = deque(maxlen=100)

    def run(self, role: Role, work: Work) -> None:
        if role is not self._role:
            self._role = role
            self._role_handle = ray.put(role)
        began = time.monotonic()
        resized = 0.0
        self._work = work
        self._durations.clear()
        while left := work.remaining():
            if (now := time.monotonic()) - resized >= _RESIZE_SECONDS:
                known = self._durations or [max(1.0, now - began)]
                self.pool.resize(left, left * sum(known) / len(known))
                resized = now
            self._dispatch()
            self.pool.handle_events(_RESIZE_SECONDS)
            self.checkpoints.tick()

    def put(self, value: Any) -> Handle:
        return ray.put(value)

    def reduce(self, function: Callable[..., Any], *arguments: Any) -> Handle:
        return self._reductions.submit(function, *arguments)

    def get(self, handle: Handle) -> Any:
        return ray.get(handle)

    def usage(self) -> Usage:
        timings = Timings()
        timings.add(self.pool.timings.seconds)
        timings.add({"reduction": self._reductions.seconds()})
        workers = self.pool.most_at_once
        return Usage("ray", workers, timings.take(), len(self.nodes), self.n_calls, self.n_redone)

    def _dispatch(self) -> None:
        """Send a call to each idle actor, and then a second to each that has only one."""
        for in_flight in range(_IN_FLIGHT):
            idle = in_flight == 0
            for actor in self.pool.actors:
                if not actor.cpu or len(actor.calls) != in_flight:
                    continue
                if idle and self._to_repeat:
                    self._send(actor, self._to_repeat.popleft())
                elif call := self._work.supply(actor, idle):
                    self._send(actor, call)

    def _send(self, actor: Actor, call: Call) -> None:
        new_role = None if actor.role is self._role else self._role_handle
        actor.role = self._role
        actor.calls.append(call)
        reference = actor.handle.call.remote(new_role, call.method, *call.arguments)
        self.pool.watch(actor, reference, lambda _, future: self._returned(actor, call, future))

    def _returned(self, actor: Actor, call: Call, future: Future[Any]) -> None:
        error = future.exception()
        if isinstance(error, RayTaskError):
            raise RunError(f"An error that would repeat stopped the run, in {call.what}.\n{error}")
        if error:
            self._lost(actor, error)
            return
        actor.calls = deque(other for other in actor.calls if other is not call)
        result, seconds = future.result()
        self.pool.timings.add(seconds)
        self._durations.append(sum(seconds.values()))
        self.nodes.add(actor.node)
        self.n_calls += 1
        if actor.cpu and actor.cpu not in (cpus := self.checkpoints.notes.cpus):
            cpus.append(actor.cpu)
        call.done(result)

    def _lost(self, actor: Actor, error: BaseException) -> None:
        """Queue a lost actor's calls again. Only the one that was running counts an attempt."""
        running, *queued = actor.calls
        self.pool.release(actor)
        self._work.forget(actor)
        if running.attempt == ATTEMPTS:
            raise RunError(
                f"A worker was lost {ATTEMPTS} times in {running.what}. It may have run out of "
                f"memory: compare --dry-run with your nodes, or lower --max-workers.\n{error}"
            )
        self.progress.say(f"A worker was lost. Redoing {running.what}.")
        self._to_repeat += [running._replace(attempt=running.attempt + 1), *queued]
        self.n_redone += 1
