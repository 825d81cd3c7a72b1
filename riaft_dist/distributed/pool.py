"""Keeping the actors busy, and making again the calls that were lost with one."""

import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import Any, NamedTuple, Protocol

import ray
from ray.exceptions import RayTaskError

from riaft_dist.distributed.crew import ATTEMPTS, Actor, Crew
from riaft_dist.distributed.worker import Role
from riaft_dist.errors import RunError
from riaft_dist.progress import Progress
from riaft_dist.storage.checkpoints import Checkpoints

_IN_FLIGHT = 2  # calls for each actor: the second hides the round trip to the driver
_RESIZE_SECONDS = 0.5


class Call(NamedTuple):
    what: str  # for messages
    method: str
    arguments: tuple[Any, ...]
    done: Callable[[Any], None]  # is given the result
    attempt: int = 1


class Work(Protocol):
    def remaining(self) -> int:
        """How many calls are not yet done."""

    def supply(self, actor: object, idle: bool) -> Call | None:
        """The actor's next call, if there is one for it yet."""

    def forget(self, actor: object) -> None:
        """The actor was lost. The pool sees to the calls that it had."""


class Independent(Work):
    """Calls that can be made in any order."""

    def __init__(self, calls: Sequence[Call]) -> None:
        self.waiting, self.left = deque(calls), len(calls)

    def remaining(self) -> int:
        return self.left

    def forget(self, actor: object) -> None:
        pass

    def supply(self, actor: object, idle: bool) -> Call | None:
        if (
            not self.waiting or not idle
        ):  # these are long: a queued one might wait beside idle cores
            return None
        call = self.waiting.popleft()

        def done(result: Any) -> None:
            call.done(result)
            self.left -= 1

        return call._replace(done=done)


class Pool:
    """Every result comes to the driver at once, so a node takes only unfinished calls with it."""

    def __init__(self, crew: Crew, checkpoints: Checkpoints, progress: Progress) -> None:
        self.crew, self.checkpoints, self.progress = crew, checkpoints, progress
        self.nodes: set[str | None] = set()  # that finished a call
        self.n_calls = self.n_redone = 0
        self._role: tuple[Role | None, Any] = None, None  # and its reference
        self._work: Work = Independent([])
        self._again: deque[Call] = deque()
        self._durations: deque[float] = deque(maxlen=100)

    def run(self, role: Role, work: Work) -> None:
        if role is not self._role[0]:
            self._role = role, ray.put(role)
        reference, began, resized = self._role[1], time.monotonic(), 0.0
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
                            self._send(actor, reference, call)
            self.crew.handle_events(_RESIZE_SECONDS)
            self.checkpoints.tick()

    def record(self) -> dict[str, Any]:
        """For summary.json."""
        return {
            "workers": self.crew.most_at_once,
            "worker_seconds": self.crew.timings.take(),
            "nodes": len(self.nodes),
            "cpus": self.checkpoints.notes.get("cpus", []),
            "calls": self.n_calls,
            "calls_redone": self.n_redone,
        }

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
        if actor.cpu not in (cpus := self.checkpoints.notes.setdefault("cpus", [])):
            cpus.append(actor.cpu)
        call.done(result)

    def _lost(self, actor: Actor, error: BaseException) -> None:
        """Only the call that was running can be to blame."""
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
