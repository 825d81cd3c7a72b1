"""The stages of an analysis, in their order."""

from dataclasses import replace

from riaft_dist.base.timing import Timings
from riaft_dist.data.cohort import Cohort
from riaft_dist.fitting.plan import Plan
from riaft_dist.methods.subgroups.planned import divisions_of
from riaft_dist.methods.validation import best_pi, concordance_by_pi, summarise_folds
from riaft_dist.pipeline.context import Context
from riaft_dist.pipeline.dependence import run_dependence
from riaft_dist.pipeline.pooling import pooling_of_enough
from riaft_dist.pipeline.selection import run_selection
from riaft_dist.pipeline.sensitivity import run_sensitivity
from riaft_dist.pipeline.targeting import run_targeting
from riaft_dist.pipeline.validation import run_folds
from riaft_dist.results.fitted import Fitted
from riaft_dist.results.summary import AnalysisSummary


def run_plan(
    context: Context, plan: Plan, cohort: Cohort, summary: AnalysisSummary, timings: Timings
) -> Fitted:
    """Run the stages that the plan asks for. A choice of π goes into the summary."""
    fitted = Fitted(cohort)
    if plan.selection and plan.settings.pi == "cv":
        with timings.measure("validation"):
            plan = _with_best_pi(context, plan, cohort, summary)
    if plan.selection:
        with timings.measure("selection"):
            fitted.selection = run_selection(context, plan, cohort)
        if plan.settings.adjust == "selected":
            planned = [division.variable for division in divisions_of(cohort, plan.settings)]
            kept = [*fitted.selection.selected, *plan.settings.slope_covariates, *planned]
            cohort = cohort.keeping(kept)
    pooling = None
    if plan.effects:
        with timings.measure("effects"):
            pooling = pooling_of_enough(context, plan, cohort, whole=True)
            fitted.effects = pooling.everything()
    if fitted.selection:
        with timings.measure("dependence"):
            selected = fitted.selection.selected
            fitted.dependence = run_dependence(context, plan, cohort, selected, pooling)
    if pooling and plan.settings.targeting:
        with timings.measure("targeting"):
            fitted.targeting = run_targeting(pooling)
    if plan.sensitivity:
        assert fitted.effects
        with timings.measure("sensitivity"):
            fitted.sensitivity = run_sensitivity(context, fitted.effects)
    return fitted


def _with_best_pi(context: Context, plan: Plan, cohort: Cohort, summary: AnalysisSummary) -> Plan:
    table = summarise_folds(run_folds(context, plan, cohort, summary.warnings))
    choice = {"pi": best_pi(table)}
    summary.settings = summary.settings.model_copy(update=choice)
    summary.pi_concordance = concordance_by_pi(table)
    context.progress.say(f"Cross-validation chose π = {choice['pi']:g}.")
    return replace(plan, settings=plan.settings.model_copy(update=choice))
