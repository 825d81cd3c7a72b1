"""What a stage has finished, in this attempt or an earlier one."""

import math
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from riaft_dist.base.storage.checkpoints import Unit
from riaft_dist.base.types import Array
from riaft_dist.executors.calls import Role
from riaft_dist.fitting.fitter import Fitter
from riaft_dist.fitting.stage import Stage
from riaft_dist.pipeline.context import Context
from riaft_dist.pipeline.schedule import Batch, FitSchedule


class StageLedger(ABC):
    """Keeps a stage's finished imputations and fits, and saves them as checkpoints.

    Each data set has an imputation, and `width` fits that are numbered from 0.
    Whatever is finished lives with the driver, which no lost node ends.
    """

    noun: str  # for one of a data set's fits

    def __init__(self, context: Context, stage: Stage, width: int, name: str) -> None:
        self.context, self.stage, self.width, self.name = context, stage, width, name
        self._advance: Callable[[int], object] = lambda _: None
        self._n_completed = 0  # data sets, by earlier calls of `complete`
        # The covariates of the effects stage may follow from the selection, so they are named.
        self._prefix = f"{self.name}/{stage.cohort.fingerprint()[:16]}/{stage.plan.subfolder}"
        saved = context.checkpoints.take(f"{self._prefix}gaps/")
        self.imputed: dict[int, Array] = {int(number): gaps for number, (gaps,) in saved.items()}
        self.fits: dict[int, dict[int, Any]] = defaultdict(dict)
        for unit, (batch, *arrays) in context.checkpoints.take(f"{self._prefix}fits/").items():
            number = int(unit.split("/")[0])
            self.fits[number] |= zip(batch.tolist(), self._unpack(tuple(arrays)), strict=True)

    def batches(self, size: float) -> dict[int, Sequence[Batch]]:
        """Divide each data set's missing fits into even batches of at most about that size."""
        left: dict[int, Sequence[Batch]] = {}
        for number in range(self.stage.plan.imputations):
            if missing := [i for i in range(self.width) if i not in self.fits[number]]:
                parts = np.array_split(missing, math.ceil(len(missing) / max(1, size)))
                left[number] = [tuple(part.tolist()) for part in parts]
        return left

    def complete(
        self, fit: Callable[..., Any], batches: dict[int, Sequence[Batch]], unit: str
    ) -> None:
        """Impute those data sets, and give their batches to `fit`, a method of the `Fitter`."""
        schedule = FitSchedule(self, Fitter.impute, fit, batches)
        count, title = self.stage.plan.imputations, self.name.capitalize()
        total, self._n_completed = (count - self._n_completed) * self.width, count
        done = total - sum(len(batch) for own in batches.values() for batch in own)
        with self.context.progress.stage(title, total, unit, done) as self._advance:
            self.context.executor.run(Role(Fitter, (self.stage,)), schedule)

    def add_imputation(self, number: int, gaps: Array) -> None:
        self.imputed[number] = gaps
        self.context.checkpoints.add(f"{self._prefix}gaps/{number}", [gaps])

    def add_fits(self, number: int, batch: Batch, results: Any) -> None:
        self.fits[number] |= zip(batch, results, strict=True)
        arrays = [np.array(batch), *self._pack(results)]
        self.context.checkpoints.add(f"{self._prefix}fits/{number}/{batch[0]}", arrays)
        self._advance(len(batch))

    def describe(self, number: int, batch: Batch | None) -> str:
        if batch is None:
            return f"the imputation of data set {number} for {self.name}"
        which = f" {batch[0]}" if len(batch) == 1 else f"s {batch[0]} to {batch[-1]}"
        return f"the {self.name} fit of data set {number}, {self.noun}{which}"

    @abstractmethod
    def _pack(self, results: Any) -> Unit:
        """Turn a batch's results into the arrays of a checkpoint."""

    @abstractmethod
    def _unpack(self, arrays: Unit) -> Any:
        """Turn those arrays back into a result for each fit of the batch."""
