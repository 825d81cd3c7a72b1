"""The selection as a graph, whose null is added up in the order of the imputations b.

For a forest's importances it is impute(b) -> chains(b, permutation) -> null. For the score test it
is impute(b) -> chains(b, fold) -> tests(b, variable), each under all permutations -> null.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from riaft_dist.base.storage.checkpoints import Unit
from riaft_dist.data.cohort import Cohort
from riaft_dist.executors.calls import Handle, Role
from riaft_dist.executors.context import Context, run_units
from riaft_dist.executors.schedule import Batch
from riaft_dist.model.ledger import StageLedger
from riaft_dist.planning.cost import Rates, trial_size
from riaft_dist.planning.plan import Plan
from riaft_dist.selection.fitter import PermutationFitter, ScoreFitter
from riaft_dist.selection.null import accumulate, band_of, decide
from riaft_dist.selection.predictive import PathSearch, PredictivePath, joined_path, path_units
from riaft_dist.selection.stage import SelectionStage
from riaft_dist.selection.tables import SelectionFit

_TRIAL_TESTS = 4


def run_selection(context: Context, plan: Plan, cohort: Cohort) -> SelectionFit:
    """Fit every permutation of every imputation, and decide which variables matter."""
    assert plan.selection
    stage = SelectionStage.of(plan, plan.selection, cohort)
    ledger = SelectionLedger(context, stage)
    batches = ledger.batches(stage.batch_size)
    ledger.accumulate_finished()
    if stage.by_score:
        ledger.complete(ScoreFitter.statistics, batches, "test")
    else:
        ledger.complete(PermutationFitter.importance, batches, "fit")
    null = context.executor.get(ledger.null)
    return SelectionFit(stage, decide(ledger.procedure, null), band_of(ledger.procedure, null))


def run_predictive(context: Context, stage: SelectionStage) -> PredictivePath:
    """Find the path of the held-out concordance against the number of variables."""
    role = Role(PathSearch, (stage,))
    units = path_units(stage.cohort.size)
    return joined_path(stage, run_units(context, "Predictive", role, PathSearch.run, units))


class SelectionLedger(StageLedger[SelectionStage]):
    """The selection's finished fits. Each whole data set is added to the null, and let go."""

    def __init__(self, context: Context, stage: SelectionStage) -> None:
        width = len(stage.hypotheses) if stage.by_score else stage.plan.settings.permutations + 1
        super().__init__(context, stage, width, "selection")
        self.noun = "test" if stage.by_score else "permutation"
        self.fitter = ScoreFitter if stage.by_score else PermutationFitter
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


def selection_rates(stage: SelectionStage) -> Rates:
    """Measure the rates of the selection's work, in a brief trial."""
    size = trial_size(stage.fits)
    if stage.by_score:
        tester = ScoreFitter(replace(stage, fits=size))
        filled, imputing = tester.trial_imputation()
        n_tests = len(tester.statistics(0, filled, range(min(len(stage.hypotheses), _TRIAL_TESTS))))
        return {"imputation": imputing, "score test": tester.timings.seconds["tests"] / n_tests}
    fitter = PermutationFitter(replace(stage, fits=size))
    filled, imputing = fitter.trial_imputation()
    n_fits = len(fitter.importance(0, filled, (1, 2)))
    trees = n_fits * size.trees * (size.burn_in + size.draws)
    return {"imputation": imputing, "selection tree": fitter.timings.seconds["chains"] / trees}
