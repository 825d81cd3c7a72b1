"""Where a run's time goes."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import wraps
from typing import Concatenate, ParamSpec, Protocol, TypeAlias, TypeVar


class Timings:
    """Seconds, added up by name."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)

    @contextmanager
    def measure(self, name: str) -> Iterator[None]:
        start = time.perf_counter()
        try:
            yield
        finally:
            self.seconds[name] += time.perf_counter() - start

    def add(self, seconds: Mapping[str, float]) -> None:
        for name, value in seconds.items():
            self.seconds[name] += value

    def take(self) -> dict[str, float]:
        """Return the seconds measured since the last call, and start again from zero."""
        seconds = self.seconds
        self.seconds = defaultdict(float)
        return dict(seconds)


class Timed(Protocol):
    """An object that keeps account of its own time."""

    timings: Timings


Owner = TypeVar("Owner", bound=Timed)
Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")
Method: TypeAlias = Callable[Concatenate[Owner, Arguments], Value]


def timed_as(
    name: str,
) -> Callable[[Method[Owner, Arguments, Value]], Method[Owner, Arguments, Value]]:
    """Make a method add its seconds to its object's timings, under that name."""

    def decorate(method: Method[Owner, Arguments, Value]) -> Method[Owner, Arguments, Value]:
        @wraps(method)
        def timed(owner: Owner, /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Value:
            with owner.timings.measure(name):
                return method(owner, *args, **kwargs)

        return timed

    return decorate
