"""Cross-validation: each fold is one call, in which a whole selection runs."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from riaft_dist.base.timing import Timings
from riaft_dist.data.cohort import Cohort
from riaft_dist.executors.calls import Role
from riaft_dist.fitting.cost import Cost, StageCost
from riaft_dist.fitting.dry_run import cost_of, cpu_seconds
from riaft_dist.fitting.folds import Fold
from riaft_dist.fitting.plan import PAPER_PI, PI_GRID, Plan
from riaft_dist.methods.comparators.selectors import vote
from riaft_dist.methods.selection.vote import wins_vote
from riaft_dist.methods.validation import AT_THE_HORIZON, EVERYTHING, FOLD_MEASURES, NOTHING, OURS
from riaft_dist.pipeline.context import Context, in_this_process
from riaft_dist.pipeline.selection import run_selection
from riaft_dist.pipeline.units import report_failures, run_units


def run_folds(context: Context, plan: Plan, cohort: Cohort, warnings: list[str]) -> pd.DataFrame:
    """Score every fold, and return the rows of folds.csv."""
    settings = plan.settings
    groups = [OURS, "comparators"] if settings.comparators else [OURS]
    units = [
        {"replicate": replicate, "fold": fold, "group": group}
        for replicate in range(settings.replicates or 0)
        for fold in range(settings.folds or 0)
        for group in groups
    ]
    role = Role(FoldRunner, (plan, cohort))
    records = run_units(context, "Validation", role, FoldRunner.run, units)
    report_failures(records, warnings)
    columns = ["replicate", "fold", "method", "pi", "concordance", "n_selected", "selected"]
    table = pd.DataFrame(records, columns=[*columns, "horizon", *AT_THE_HORIZON])
    return table.astype(dict.fromkeys(["pi", "horizon", *FOLD_MEASURES], float))


class FoldRunner:
    def __init__(self, plan: Plan, cohort: Cohort) -> None:
        self.plan, self.cohort, self.timings = plan, cohort, Timings()

    def run(self, replicate: int, number: int, group: str) -> list[dict[str, Any]]:
        with self.timings.measure(group):
            fold = Fold(self.plan, self.cohort, replicate, number)
            return self._ours(fold) if group == OURS else self._comparators(fold)

    def _ours(self, fold: Fold) -> list[dict[str, Any]]:
        score, pi = fold.scorer(OURS), self.plan.settings.pi
        everything = np.ones(len(fold.cohort.names), bool)
        frequency = selected = everything
        if everything.size:
            decision = run_selection(in_this_process(), fold.plan, fold.training).decision
            frequency, selected = decision.frequency, decision.selected
        if pi == "cv":
            records = [{"pi": pi} | score(wins_vote(frequency, pi)) for pi in PI_GRID]
        else:
            voted = self.plan.settings.decision == "vote" and self.plan.imputations > 1
            records = [{"pi": pi if voted else None} | score(selected)]
        return [
            *({"method": OURS} | record for record in records),
            {"method": EVERYTHING} | score(everything),
            {"method": NOTHING} | score(~everything),
        ]

    def _comparators(self, fold: Fold) -> list[dict[str, Any]]:
        settings, records = self.plan.settings, []
        votes = vote(settings.comparators or (), fold.training, self.plan.imputations, fold.seed)
        for method, (frequency, failures) in votes.items():
            score, voted = fold.scorer(method), self.plan.imputations > 1
            for pi in PI_GRID if settings.pi == "cv" else [PAPER_PI[method]["nph"]]:
                record = {} if frequency is None else score(wins_vote(frequency, pi))
                failures = [*failures, *record.get("failures", ())]
                records.append(
                    record | {"method": method, "pi": pi if voted else None, "failures": failures}
                )
                failures = []
        return records


def cost_of_folds(plan: Plan, cohort: Cohort) -> Cost:
    """Predict the cost of all folds from a brief trial on the first."""
    settings, fold = plan.settings, Fold(plan, cohort, 0, 0)
    cost = cost_of(replace(fold.plan, effects=None), fold.training)
    stages = {"validation": cost.stages["selection"]}
    if methods := settings.comparators:
        _, seconds = cpu_seconds(lambda: vote(methods, fold.training, 1, fold.seed))
        once = StageCost.without_chains(1, len(methods), seconds)
        stages["comparators"] = once * plan.imputations
    count = (settings.replicates or 0) * (settings.folds or 0)
    cost.stages = {name: stage * count for name, stage in stages.items()}
    return cost
