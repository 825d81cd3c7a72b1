"""Who imputes which data set, and who fits which of its batches."""

from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from riaft_dist.distributed.pool import Call


class FitSchedule:
    """An actor fits the data set that it imputed, so its masks are built once.

    When no data set is left to impute, idle actors share the batches of the others. There are
    never many more data sets in progress than actors. `deliver` is given each finished data set
    with its results, always in the order of the data sets and of the batches.
    """

    def __init__(
        self,
        n_data_sets: int,
        method: str,
        batches: Sequence[Any],
        deliver: Callable[[Any, list[Any]], None],
        advance: Callable[[Any], object],
    ) -> None:
        self.n_data_sets, self.method, self.batches = n_data_sets, method, batches
        self.deliver, self.advance = deliver, advance
        self.n_started = self.n_delivered = 0
        self.held: dict[int, int] = {}  # actor: the data set that it last worked on
        self.data: dict[int, Any] = {}
        self.waiting: dict[int, deque[int]] = {}  # data set: batches not yet handed out
        self.results: dict[int, dict[int, Any]] = {}

    def finished(self) -> bool:
        return self.n_delivered == self.n_data_sets

    def supply(self, actor: int, idle: bool) -> Call | None:
        number = self.held.get(actor)
        last_round = self.n_started == self.n_data_sets
        if number is not None and number in self.waiting:
            # At the end, a queued batch would be one that an idle actor could not take.
            hold_back = not idle and last_round and len(self.waiting[number]) < len(self.held)
            return None if hold_back else self._next_batch(number)
        if number is not None and number >= self.n_delivered and number not in self.results:
            return None  # its imputation is still running
        if not last_round:
            number = self.held[actor] = self.n_started
            self.n_started += 1
            return Call("data_set", (number,), partial(self._imputed, number))
        if idle and self.waiting:
            number = self.held[actor] = max(self.waiting, key=lambda n: len(self.waiting[n]))
            return self._next_batch(number)
        return None

    def _next_batch(self, number: int) -> Call:
        batch = self.waiting[number].popleft()
        if not self.waiting[number]:
            del self.waiting[number]
        arguments = self.data[number], self.batches[batch]
        return Call(self.method, arguments, partial(self._fitted, number, batch))

    def _imputed(self, number: int, data: Any) -> None:
        self.data[number], self.results[number] = data, {}
        self.waiting[number] = deque(range(len(self.batches)))

    def _fitted(self, number: int, batch: int, result: Any) -> None:
        self.results[number][batch] = result
        self.advance(self.batches[batch])
        while len(self.results.get(self.n_delivered, ())) == len(self.batches):
            results = self.results.pop(self.n_delivered)
            self.deliver(self.data.pop(self.n_delivered), [results[i] for i in sorted(results)])
            self.n_delivered += 1
