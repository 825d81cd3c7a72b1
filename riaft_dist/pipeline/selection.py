"""The selection as a graph: impute(b) -> chains(b, p) -> the null, added up in the order of b."""

from typing import Any

import numpy as np

from riaft_dist.base.storage.checkpoints import Unit
from riaft_dist.base.streams import Purpose
from riaft_dist.data.cohort import Cohort
from riaft_dist.executors.calls import Handle
from riaft_dist.fitting.fitter import Fitter
from riaft_dist.fitting.plan import Plan
from riaft_dist.fitting.stage import Stage, make_stage
from riaft_dist.methods.selection.null import accumulate, band_of, decide
from riaft_dist.pipeline.context import Context
from riaft_dist.pipeline.ledger import StageLedger
from riaft_dist.pipeline.schedule import Batch
from riaft_dist.results.fitted import SelectionFit


def run_selection(context: Context, plan: Plan, cohort: Cohort) -> SelectionFit:
    """Fit every permutation of every imputation, and decide which variables matter."""
    assert plan.selection
    stage = make_stage(Purpose.SELECTION_CHAIN, plan, plan.selection, cohort)
    ledger = SelectionLedger(context, stage)
    batches = ledger.batches(stage.batch_size)
    ledger.accumulate_finished()
    ledger.complete(Fitter.importance, batches, "fit")
    null = context.executor.get(ledger.null)
    return SelectionFit(stage, decide(ledger.procedure, null), band_of(ledger.procedure, null))


class SelectionLedger(StageLedger):
    """The selection's finished fits. Each whole data set is added to the null, and let go."""

    noun = "permutation"

    def __init__(self, context: Context, stage: Stage) -> None:
        super().__init__(context, stage, stage.plan.settings.permutations + 1, "selection")
        self.procedure = stage.procedure
        self.null: Handle = None
        self._n_accumulated = 0

    def add_fits(self, number: int, batch: Batch, results: Any) -> None:
        super().add_fits(number, batch, results)
        self.accumulate_finished()

    def accumulate_finished(self) -> None:
        executor = self.context.executor
        while len(self.fits[self._n_accumulated]) == self.width:
            fits = self.fits.pop(self._n_accumulated)
            self.imputed.pop(self._n_accumulated, None)
            table = executor.put(np.array([fits[p] for p in range(self.width)]))
            self.null = executor.reduce(accumulate, self.procedure, self.null, table)
            self._n_accumulated += 1

    def _pack(self, results: Any) -> Unit:
        return (results,)

    def _unpack(self, arrays: Unit) -> Any:
        (results,) = arrays
        return results
