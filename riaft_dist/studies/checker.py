"""What a worker does for one replicate of a check on a user's own patients."""

from typing import Any

import numpy as np

from riaft_dist.base.settings import Settings
from riaft_dist.base.timing import Timings
from riaft_dist.data.cohort import Cohort
from riaft_dist.effects.calls import scored_effects
from riaft_dist.executors.context import in_this_process
from riaft_dist.planning.plan import Plan
from riaft_dist.selection.calls import run_selection
from riaft_dist.studies.effect_scores import score_effects
from riaft_dist.studies.plans import plan_check
from riaft_dist.studies.selection_scores import score_tests
from riaft_dist.survival.kinds import OutcomeKind


class Checker:
    def __init__(self, kind: str, settings: Settings, cohort: Cohort) -> None:
        self.kind, self.settings, self.cohort, self.timings = kind, settings, cohort, Timings()

    def run(self, replicate: int) -> list[dict[str, Any]]:
        """Return a record for each metric of the replicate."""
        with self.timings.measure(self.kind):
            plan, cohort = plan_check(self.kind, self.settings, self.cohort, replicate)
            metrics = (_sham if self.kind == "sham" else _copies)(plan, cohort)
        return [{"metric": name, "value": value} for name, value in metrics.items()]


def _sham(plan: Plan, cohort: Cohort) -> dict[str, float]:
    nothing = np.zeros((1, len(OutcomeKind.of(plan.settings).scales), cohort.size))
    metrics = score_effects(nothing, None, *scored_effects(plan, cohort))["metrics"]
    return {name: value for name, value in metrics.items() if "_vs_" not in name}


def _copies(plan: Plan, cohort: Cohort) -> dict[str, float]:
    decision = run_selection(in_this_process(), plan, cohort).decision
    real = np.arange(len(cohort.names)) < len(cohort.names) / 2
    counts = {
        "any_noise": float(decision.selected[~real].any()),
        "useful_selected": float(decision.selected[real].sum()),
    }
    return counts | score_tests(decision, real, plan.settings.alpha)
