"""A pool of actors, each kept busy with a bounded number of calls."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import ray

from riaft_dist.distributed.worker import Worker
from riaft_dist.timing import Timings

_IN_FLIGHT = 2  # calls for each actor: the second hides the round trip to the driver
_POLL_SECONDS = 1.0


class Call(NamedTuple):
    method: str
    arguments: tuple[Any, ...]
    done: Callable[[Any], None] | None = None  # is given the reference to the result


class Pool:
    """An actor gets work only once it runs, so one that waits for a core holds nothing up."""

    def __init__(self, max_workers: int) -> None:
        cores = int(ray.cluster_resources().get("CPU", 0))
        actor = ray.remote(num_cpus=1)(Worker)
        self.actors: list[Any] = [actor.remote() for _ in range(max(1, min(cores, max_workers)))]
        self.timings = Timings()  # of all actors together

    def close(self) -> None:
        for actor in self.actors:
            ray.kill(actor)

    def run(
        self,
        opening: Call,
        supply: Callable[[int, bool], Call | None],
        finished: Callable[[], bool],
    ) -> None:
        """Make the opening call on every actor, then the calls that `supply` gives, until finished.

        `supply` is told the actor's number and whether it is idle, and may have nothing for it yet.
        """
        flying: dict[Any, tuple[int, Call, Any]] = {}
        load = [0] * len(self.actors)
        ready: list[int] = []

        def send(actor: int, call: Call) -> None:
            method = getattr(self.actors[actor], call.method).options(num_returns=2)
            result, receipt = method.remote(*call.arguments)
            flying[receipt] = actor, call, result
            load[actor] += 1

        for actor in range(len(self.actors)):
            send(actor, opening)
        while not finished():
            for depth in range(_IN_FLIGHT):
                for actor in ready:
                    if load[actor] == depth and (call := supply(actor, depth == 0)):
                        send(actor, call)
            for receipt in ray.wait(list(flying), timeout=_POLL_SECONDS)[0]:
                actor, call, result = flying.pop(receipt)
                self.timings.add(ray.get(receipt))
                load[actor] -= 1
                if call is opening:
                    ready.append(actor)
                elif call.done:
                    call.done(result)

    def map(self, opening: Call, calls: Sequence[Call], advance: Callable[[], object]) -> list[Any]:
        """References to the results of independent calls, in their order."""
        results: dict[int, Any] = {}
        waiting = iter(enumerate(calls))

        def supply(_actor: int, _idle: bool) -> Call | None:
            def done(result: Any) -> None:
                results[number] = result
                advance()

            number, call = next(waiting, (0, None))
            return call._replace(done=done) if call else None

        self.run(opening, supply, lambda: len(results) == len(calls))
        return [results[number] for number in range(len(calls))]
