"""What a stage has finished, in this attempt or an earlier one, and what follows from it."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import ray

from riaft_dist.distributed.reducers import reducer, timed_fold
from riaft_dist.distributed.schedule import Batch
from riaft_dist.sampler.draws import Draws
from riaft_dist.sampler.state import Array
from riaft_dist.selection.null import rule_of
from riaft_dist.stages import Sample, Stage
from riaft_dist.storage.checkpoints import Checkpoints, Unit


class _StageLedger:
    """Each data set has an imputation, and `width` fits that are numbered from 0."""

    name: str
    noun: str

    def __init__(self, stage: Stage, width: int, checkpoints: Checkpoints) -> None:
        self.stage, self.width, self.checkpoints = stage, width, checkpoints
        self.advance: Callable[[int], object] = lambda _: None
        # The covariates of the effects stage may follow from the selection, so they are named.
        self.prefix = f"{self.name}/{stage.cohort.fingerprint()[:16]}/"
        saved = checkpoints.take(f"{self.prefix}gaps/")
        self.imputed: dict[int, Any] = {int(number): gaps for number, (gaps,) in saved.items()}
        self.fits: dict[int, dict[int, Any]] = defaultdict(dict)
        for name, (batch, *arrays) in checkpoints.take(f"{self.prefix}fits/").items():
            results = self._unpack(tuple(arrays))
            self.fits[int(name.split("/")[0])] |= zip(batch.tolist(), results, strict=True)
        self.n_reused = sum(map(len, self.fits.values()))

    def batches(self, size: float) -> dict[int, Sequence[Batch]]:
        """What is left, in even batches of at most about that size."""
        left: dict[int, Sequence[Batch]] = {}
        for number in range(self.stage.plan.imputations):
            if missing := [i for i in range(self.width) if i not in self.fits[number]]:
                parts = np.array_split(missing, math.ceil(len(missing) / max(1, size)))
                left[number] = [tuple(part.tolist()) for part in parts]
        return left

    def add_imputation(self, number: int, gaps: Array) -> None:
        self.imputed[number] = gaps
        self.checkpoints.add(f"{self.prefix}gaps/{number}", [gaps])

    def add_fits(self, number: int, batch: Batch, results: Any) -> None:
        self.fits[number] |= zip(batch, results, strict=True)
        arrays = [np.array(batch), *self._pack(results)]
        self.checkpoints.add(f"{self.prefix}fits/{number}/{batch[0]}", arrays)
        self.advance(len(batch))

    def describe(self, number: int, batch: Batch | None) -> str:
        if batch is None:
            return f"the imputation of data set {number} for {self.name}"
        which = f" {batch[0]}" if len(batch) == 1 else f"s {batch[0]} to {batch[-1]}"
        return f"the {self.name} fit of data set {number}, {self.noun}{which}"

    def _pack(self, results: Any) -> Unit:
        return (results,)

    def _unpack(self, arrays: Unit) -> Any:
        return arrays[0]


class SelectionLedger(_StageLedger):
    """A task folds each data set into the null, in their order, and the driver lets go of it."""

    name, noun, method = "selection", "permutation", "importance"

    def __init__(self, stage: Stage, checkpoints: Checkpoints) -> None:
        super().__init__(stage, stage.plan.settings.permutations + 1, checkpoints)
        self.null: Any = None  # a reference
        self.receipts: list[Any] = []  # one for each data set that is folded
        self._fold = reducer(timed_fold, returns=2)

    def add_fits(self, number: int, batch: Batch, results: Any) -> None:
        super().add_fits(number, batch, results)
        self.fold_finished()

    def fold_finished(self) -> None:
        while len(self.fits[number := len(self.receipts)]) == self.width:
            fits = self.fits.pop(number)
            self.imputed.pop(number, None)
            table = ray.put(np.array([fits[p] for p in range(self.width)]))
            self.null, receipt = self._fold.remote(
                rule_of(self.stage.plan.settings), self.null, table
            )
            self.receipts.append(receipt)


class EffectsLedger(_StageLedger):
    """A batch is one chain. Pooling needs every imputation, so none is let go."""

    name, noun, method = "effects", "chain", "posterior"

    def __init__(self, stage: Stage, checkpoints: Checkpoints) -> None:
        super().__init__(stage, stage.fits.chains, checkpoints)

    def batches(self, size: float = 1) -> dict[int, Sequence[Batch]]:
        unimputed = (b for b in range(self.stage.plan.imputations) if b not in self.imputed)
        return dict(sorted((dict.fromkeys(unimputed, ()) | super().batches(size)).items()))

    def samples(self) -> list[list[Sample]]:
        """By data set, then by chain."""
        numbers = range(self.stage.plan.imputations)
        return [[self.fits[b][c] for c in range(self.width)] for b in numbers]

    def _pack(self, results: Any) -> Unit:
        (sample,) = results
        return (sample.trace, *sample.draws)

    def _unpack(self, arrays: Unit) -> Any:
        return [Sample(Draws(*arrays[1:]), arrays[0])]
