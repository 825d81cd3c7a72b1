"""Who imputes which data set, and who fits which of its batches."""

from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Protocol

from riaft_dist.executors.calls import Call

Batch = tuple[int, ...]  # permutations, or chains


class Ledger(Protocol):
    """What a stage has so far, from this attempt and from earlier ones."""

    imputed: dict[int, Any]

    def add_imputation(self, number: int, filled: Any) -> None: ...
    def add_fits(self, number: int, batch: Batch, results: Any) -> None: ...
    def describe(self, number: int, batch: Batch | None) -> str: ...


class FitSchedule:
    """Hands a stage's imputations and batches of fits to the actors.

    An actor fits the data set that it imputed, so its masks are built once.

    When no data set is left to begin, idle actors share the batches of the others. There are
    never many more data sets in progress than actors.
    """

    def __init__(
        self,
        ledger: Ledger,
        impute: Callable[..., Any],
        fit: Callable[..., Any],
        batches: dict[int, Sequence[Batch]],
    ) -> None:
        """Take in `batches` what is left to fit of each data set that is not finished."""
        self.ledger = ledger
        self.impute = impute
        self.fit = fit
        self.unbegun = deque(batches.items())
        self.left = sum(map(len, batches.values())) + len(batches.keys() - ledger.imputed.keys())
        self.held: dict[object, int] = {}  # each actor's last data set
        self.imputing: set[int] = set()
        self.waiting: dict[int, deque[Batch]] = {}  # not yet handed out

    def remaining(self) -> int:
        return self.left

    def forget(self, actor: object) -> None:
        self.held.pop(actor, None)

    def supply(self, actor: object, idle: bool) -> Call | None:
        number = self.held.get(actor)
        if number is not None and number in self.waiting:
            # At the end, a queued batch would be one that an idle actor could not take.
            hold_back = not idle and not self.unbegun and len(self.waiting[number]) < len(self.held)
            return None if hold_back else self._next_batch(number)
        if number in self.imputing and not idle:
            return None
        # A data set whose actor is gone comes first, since the null takes them in order.
        if self.unbegun and (orphans := self.waiting.keys() - set(self.held.values())):
            self.held[actor] = min(orphans)
            return self._next_batch(min(orphans))
        if self.unbegun:
            number, batches = self.unbegun.popleft()
            self.held[actor] = number
            if number in self.ledger.imputed:
                self.waiting[number] = deque(batches)
                return self._next_batch(number)
            self.imputing.add(number)
            done = partial(self._imputed, number, batches)
            return Call(self.ledger.describe(number, None), self.impute, (number,), done)
        if idle and self.waiting:
            number = self.held[actor] = max(self.waiting, key=lambda n: len(self.waiting[n]))
            return self._next_batch(number)
        return None

    def _next_batch(self, number: int) -> Call:
        ledger = self.ledger
        batch = self.waiting[number].popleft()
        if not self.waiting[number]:
            del self.waiting[number]
        arguments = number, ledger.imputed[number], batch
        done = partial(self._fitted, number, batch)
        return Call(ledger.describe(number, batch), self.fit, arguments, done)

    def _imputed(self, number: int, batches: Sequence[Batch], filled: Any) -> None:
        self.left -= 1
        self.imputing.remove(number)
        self.ledger.add_imputation(number, filled)
        if batches:
            self.waiting[number] = deque(batches)

    def _fitted(self, number: int, batch: Batch, results: Any) -> None:
        self.left -= 1
        self.ledger.add_fits(number, batch, results)
