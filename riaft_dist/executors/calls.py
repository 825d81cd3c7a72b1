"""What the graph asks of an executor. The graph knows nothing else about where it runs."""

from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol, TypeAlias

from riaft_dist.base.timing import Timed

Handle: TypeAlias = Any  # stands for a value that the executor holds; it may be an argument


class Role(NamedTuple):
    """How to make the object whose methods are called. Each actor makes its own, once."""

    factory: Callable[..., Timed]
    arguments: tuple[Any, ...]


class Call(NamedTuple):
    """One call for an actor to make, and what the driver does with its result."""

    what: str  # for messages
    method: Callable[..., Any]  # of the role's class
    arguments: tuple[Any, ...]
    done: Callable[[Any], None]  # is given the result, on the driver
    attempt: int = 1


class Usage(NamedTuple):
    """What an executor has done so far."""

    executor: str  # as --executor names it
    workers: int  # the most at once
    worker_seconds: dict[str, float]  # by kind of work
    nodes: int
    calls: int
    calls_redone: int


class Work(Protocol):
    """A supply of calls, in which later ones may wait for the results of earlier ones."""

    def remaining(self) -> int:
        """Count the calls that are not yet done."""

    def supply(self, actor: object, idle: bool) -> Call | None:
        """Give the actor its next call, if there is one for it yet."""

    def forget(self, actor: object) -> None:
        """Note that the actor was lost. The executor sees to the calls that it had."""


class Executor(Protocol):
    """Makes calls and holds values. Results never depend on which executor it is."""

    def run(self, role: Role, work: Work) -> None:
        """Make all of the work's calls."""

    def put(self, value: Any) -> Handle:
        """Hold a value that later calls or reductions need."""

    def reduce(self, function: Callable[..., Any], *arguments: Any) -> Handle:
        """Apply a brief function to values and handles. It may run while other work goes on."""

    def get(self, handle: Handle) -> Any:
        """Wait for the value behind a handle."""

    def usage(self) -> Usage: ...


class Independent(Work):
    """Calls that can be made in any order."""

    def __init__(self, calls: Sequence[Call]) -> None:
        self.waiting = deque(calls)
        self.left = len(calls)

    def remaining(self) -> int:
        return self.left

    def forget(self, actor: object) -> None:
        pass

    def supply(self, actor: object, idle: bool) -> Call | None:
        # These calls are long, so one that was queued might wait beside idle cores.
        if not self.waiting or not idle:
            return None
        call = self.waiting.popleft()

        def done(result: Any) -> None:
            call.done(result)
            self.left -= 1

        return call._replace(done=done)
