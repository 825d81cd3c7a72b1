"""A run's work, judged by its sizes alone. It is good to about a factor of two."""

from riaft_dist.data.cohort import Cohort
from riaft_dist.fitting.plan import Fits, Plan

_FIXED_ROWS = 500  # a tree's move, or an imputer's start, costs as much as these
_TREE, _IMPUTATION = 3.5e-10, 2e-4  # seconds for a row
_FLEXIBLE = 4  # times a plain sweep of as many trees
_POOLING, _AVERAGES = 1.5e-7, 3.5e-7  # seconds for a patient under an arm, in a draw
_SUBGROUPS = 0.7  # seconds for a pair of arms
_DEPENDENCE, _TARGETING = Fits(50, 4, 600, 600), Fits(50, 5, 1000, 1000)
_REFITS = 4  # times the effects' chains, for each arm but one


def core_seconds(plan: Plan, cohort: Cohort) -> dict[str, float]:
    """Estimate each stage's seconds on one core, in the order and by the names of the progress."""
    settings, rows, n_arms = plan.settings, cohort.size + _FIXED_ROWS, len(cohort.arm_labels)
    imputing = plan.imputations * _IMPUTATION * rows if cohort.incomplete else 0
    outcomes = 1 if cohort.outcome.kind.is_ordinary else 2

    def chains(fits: Fits, count: float) -> float:
        return count * fits.chains * (fits.burn_in + fits.draws) * fits.trees * rows * _TREE

    work = {}
    if plan.selection:
        selection = imputing + chains(plan.selection, plan.imputations * settings.permutations)
        if settings.folds and settings.replicates:
            work["Validation"] = settings.folds * settings.replicates * selection
        work["Selection"] = selection
    if not plan.effects:
        return work | {"Dependence": chains(_DEPENDENCE, _FLEXIBLE * outcomes)}
    each = outcomes * (_FLEXIBLE if settings.model == "flexible" else 1)
    cells = outcomes * cohort.size * n_arms * plan.pool
    work["Effects"] = imputing + chains(plan.effects, each * plan.imputations)
    work["Pooling"] = _POOLING * cells
    work["Averages"] = _AVERAGES * cells + _SUBGROUPS * n_arms * (n_arms - 1) / 2
    work["Intervals"] = work["Pooling"]
    if settings.targeting:
        work["Targeting"] = chains(_TARGETING, each)
    if plan.sensitivity:
        work["Sensitivity"] = _REFITS * (n_arms - 1) * work["Effects"]
    return work
