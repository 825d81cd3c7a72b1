"""The actors of a run. Their number follows the work that is left, and the cluster."""

import math
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any

import ray
from ray.exceptions import RayError, RayTaskError

from riaft_dist.base.errors import RunError, counted
from riaft_dist.base.timing import Timings
from riaft_dist.base.version import __version__
from riaft_dist.executors.on_ray.worker import Worker

ATTEMPTS = 5  # at starting an actor, and at each call
_SECONDS_PER_ACTOR = 10.0  # the cluster is not asked to grow for less work than this
_MOST_WAITING = 256  # actors with no core yet; these are what makes the autoscaler add nodes
_LINGER_SECONDS = 5.0  # bridges the lull between two stages
_FIRST_WARNING_SECONDS = 15.0
_AWAY_SECONDS = 5.0  # far more than passes between two checks while the driver waits


@dataclass(eq=False)
class Actor:
    handle: Any
    attempt: int
    node: str | None = None  # None while it waits for a core
    cpu: str | None = None  # None until its kernels are loaded
    role: Any = None
    calls: deque[Any] = field(default_factory=deque)


class Crew:
    """Starts, watches and releases the actors.

    An actor gets work only once it runs, so one that waits for a core holds nothing up.
    """

    def __init__(
        self, limit: int | None, elastic: bool, patience: float, warn: Callable[[str], None]
    ) -> None:
        self.limit, self.elastic, self.patience, self.warn = limit, elastic, patience, warn
        self.actors: dict[Actor, None] = {}  # in the order of their creation
        self.timings = Timings()  # of all actors together
        self.most_at_once = 0
        self._class = ray.remote(num_cpus=1)(Worker)
        self._events: SimpleQueue[Callable[[], None]] = SimpleQueue()
        self._wishes: deque[tuple[float, int]] = deque()
        self._failed_starts: list[int] = []
        self._last_placed = self._last_checked = time.monotonic()
        self._next_warning = _FIRST_WARNING_SECONDS

    def close(self) -> None:
        for actor in list(self.actors):
            self.release(actor)

    def release(self, actor: Actor) -> None:
        del self.actors[actor]
        ray.kill(actor.handle)

    def watch(
        self, actor: Actor, reference: Any, then: Callable[[Actor, Future[Any]], None]
    ) -> None:
        """Have `handle_events` call `then` when the result is ready, unless the actor is gone."""

        def event(future: Future[Any]) -> None:
            if actor in self.actors:
                then(actor, future)

        reference.future().add_done_callback(lambda done: self._events.put(partial(event, done)))

    def handle_events(self, timeout: float) -> None:
        try:
            first = self._events.get(timeout=timeout)
        except Empty:
            return
        for event in [first, *(self._events.get() for _ in range(self._events.qsize()))]:
            event()

    def resize(self, calls: int, seconds: float) -> None:
        """Ask for the actors that so many calls, of so many seconds in all, can keep busy."""
        now, wanted = time.monotonic(), int(ray.cluster_resources().get("CPU", 0))
        if self.elastic:
            wanted = max(
                wanted, min(math.ceil(seconds / _SECONDS_PER_ACTOR), wanted + _MOST_WAITING)
            )
        self._wishes.append((now, max(1, min(wanted, calls, self.limit or calls))))
        while self._wishes[0][0] < now - _LINGER_SECONDS:
            self._wishes.popleft()
        wanted = max(wish for _, wish in self._wishes)
        for _ in range(wanted - len(self.actors)):
            self._start(self._failed_starts.pop() + 1 if self._failed_starts else 1)
        if self.elastic:
            idle = [actor for actor in reversed(self.actors) if not actor.calls]
            idle.sort(key=lambda actor: (actor.node is not None, actor.cpu is not None))
            for actor in idle[: max(0, len(self.actors) - wanted)]:
                self.release(actor)
        self._check_starvation(now)

    def _start(self, attempt: int) -> None:
        actor = Actor(self._class.remote(), attempt)
        self.actors[actor] = None
        self.watch(actor, actor.handle.placed.remote(), self._placed)
        self.watch(actor, actor.handle.prepare.remote(), self._prepared)

    def _placed(self, actor: Actor, future: Future[Any]) -> None:
        if self._survived(actor, future):
            actor.node, release = future.result()
            if release != __version__:
                raise RunError(
                    f"A node has riaft-dist {release}, and this machine {__version__}. "
                    "Install one release everywhere."
                )

    def _prepared(self, actor: Actor, future: Future[Any]) -> None:
        if self._survived(actor, future):
            actor.cpu, seconds = future.result()
            self.timings.add(seconds)
            self.most_at_once = max(self.most_at_once, sum(bool(a.cpu) for a in self.actors))

    def _survived(self, actor: Actor, future: Future[Any]) -> bool:
        if (error := future.exception()) is None:
            return True
        would_repeat = isinstance(error, RayTaskError) or getattr(error, "actor_init_failed", False)
        if would_repeat or actor.attempt == ATTEMPTS or not isinstance(error, RayError):
            raise RunError(
                "A worker cannot start. Every node needs riaft-dist with its dependencies, "
                f"and about 1 GiB of memory for each core.\n{error}"
            )
        self.release(actor)
        self._failed_starts.append(actor.attempt)
        return False

    def _check_starvation(self, now: float) -> None:
        # While the driver was busy with other things, it could not have heard of a worker.
        away, self._last_checked = now - self._last_checked, now
        self._last_placed += away if away > _AWAY_SECONDS else 0
        if any(actor.node for actor in self.actors):
            self._last_placed, self._next_warning = now, _FIRST_WARNING_SECONDS
        waited = now - self._last_placed
        if waited < min(self._next_warning, self.patience):
            return
        total = int(ray.cluster_resources().get("CPU", 0))
        state = (
            f"No worker could be scheduled for {waited:.0f} seconds: the cluster has "
            f"{counted(total, 'core')}, {ray.available_resources().get('CPU', 0):.0f} of them free."
        )
        if waited >= self.patience:
            raise RunError(
                f"{state} Check `ray status`, or raise --worker-timeout if nodes need longer to "
                "start. The same command continues the run."
            )
        self.warn(f"{state} Waiting up to {self.patience:g} seconds for a node.")
        self._next_warning += 60
