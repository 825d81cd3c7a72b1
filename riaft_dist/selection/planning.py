"""The selection's checks, the size of its fits, and its work."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from riaft_dist.base.errors import InputError, counted, flag, suggestion
from riaft_dist.base.settings import Settings
from riaft_dist.data.cohort import Cohort
from riaft_dist.data.table import find_name
from riaft_dist.planning.cost import Workload, chain_work, relative_size, tree_measure
from riaft_dist.planning.plan import Fits, Plan, overridden
from riaft_dist.planning.time_frame import choose_horizon
from riaft_dist.selection.dependence import GRID_POINTS, PROFILE_DRAWS, PROFILE_PATIENTS
from riaft_dist.selection.permutations import check_permutable

_DEPENDENCE_IMPUTATIONS = 4
_DEPENDENCE_SWEEPS = 600  # of burn-in, and as many again
_USUALLY_SELECTED = 3  # variables, for the work of their partial dependence
FOREST_FOLDS = 4  # of the score test's cross-fitting
DRAWS_PER_PERMUTATION = 20  # of the score test's null, which cost very little
PATH_FOLDS = 5
PATH_PATIENTS = 10_000  # at most
_TESTS_PER_REGRESSION = 6  # that cost as much as the regression of the outcome
_FOR_THE_SCORE = {
    "null": "conditional",
    "permute": "within-cluster",
    "selection_rows": "original",
    "selection_imputer": "blind",
}
_SELECTION_CHAINS = 16  # at least, for each permutation
PI_GRID = tuple(tenths / 10 for tenths in range(1, 11))


def importance_for(settings: Settings, filled: Mapping[str, Any]) -> str:
    """Choose the statistic, given the preset's values. Some options are only for a forest's."""
    given = (name for name, value in _FOR_THE_SCORE.items() if filled[name] != value)
    if filled["importance"] != "score" or not (other := next(given, None)):
        return str(filled["importance"])
    if settings.importance and settings.preset == "paper":
        raise InputError(
            f"--importance score does not go with --preset paper, whose {flag(other)} "
            f"{filled[other]} is for a forest's importances. Leave out one of the two."
        )
    if settings.importance:
        raise InputError(
            f"--importance score does not take {flag(other)} {filled[other]}, which is for a "
            f"forest's importances. Give {flag(other)} {_FOR_THE_SCORE[other]}, or leave out "
            "--importance."
        )
    return "contribution"


def kept_covariates(settings: Settings, cohort: Cohort) -> tuple[str, ...]:
    """Give the covariates that --keep names, as the cohort spells them and in its order."""
    found = {name: find_name(name, cohort.names) for name in settings.keep}
    for name, own in found.items():
        if not own:
            raise InputError(
                f"--keep names {name!r}, which is no covariate.{suggestion(name, cohort.names)} "
                "The treatment and the cluster are in every model anyway."
            )
    return tuple(name for name in cohort.names if name in found.values())


def selection_fits(settings: Settings, imputations: int, covariates: int) -> Fits:
    """Size the selection's fits.

    Many short chains are averaged: docs/performance.md has the evidence.
    They grow with the number of covariates, so that each is proposed about as often.
    """
    if settings.preset == "paper":
        return Fits(trees=20, chains=1, burn_in=1000, draws=3500)
    length = math.ceil(covariates / 40)
    if settings.importance == "score":
        return Fits(50, chains=1, burn_in=250 * length, draws=250 * length)
    chains = math.ceil(_SELECTION_CHAINS / imputations)
    if chains == 1 and (settings.null, settings.decision) == ("conditional", "pooled"):
        return Fits(50, chains, burn_in=100 * length, draws=150 * length)
    return Fits(50, chains, burn_in=150 * length, draws=350 * length)


def check_selection(settings: Settings, cohort: Cohort, warnings: list[str]) -> None:
    """Refuse a selection that could select nothing, and warn of what it cannot test."""
    if not cohort.names:
        raise InputError(
            "There is no covariate to select from: every column has another role, is excluded "
            "or is constant. Check --covariates and --exclude."
        )
    if settings.keep and settings.null == "outcome":
        raise InputError(
            "--keep does not go with --null outcome, which is also the paper's: a permuted outcome "
            "loses the kept covariates' effects too, so nothing is tested for what it adds to "
            "them. Give --null conditional."
        )
    needed = math.ceil(1 / settings.alpha - 1e-9) - 1
    if settings.permutations < needed:
        raise InputError(
            f"With {counted(settings.permutations, 'permutation')}, no p-value can be below "
            f"1/{settings.permutations + 1}, so none can reach --alpha {settings.alpha:g}. "
            f"Give --permutations {needed} or more."
        )
    check_permutable(cohort, settings, warnings)
    if cohort.is_weighted:
        warnings.append(
            "The selection tests the sample as it was drawn, without --weights. That answers for "
            "the population if patients were sampled by their outcome, or by covariates. A "
            "covariate that set the sampling fraction of cases and of others differently can be "
            "selected for that alone: name it in --keep."
        )


def dependence_plan(plan: Plan, cohort: Cohort) -> tuple[Plan, Cohort]:
    """Plan a short fit of the effects' model, in which all may have one and the same arm."""
    settings, imputations = plan.settings, min(plan.imputations, _DEPENDENCE_IMPUTATIONS)
    whole = replace(cohort, arm=cohort.arm * 0, arm_labels=("",))
    model, trees = ("plain", 200) if settings.preset == "paper" else ("flexible", 50)
    horizon = choose_horizon(settings, whole, settings.landmark, [])
    settings = settings.model_copy(update={"model": model, "horizon": horizon})
    fits = overridden(
        Fits(trees, 1 if imputations > 1 else 2, _DEPENDENCE_SWEEPS, _DEPENDENCE_SWEEPS), settings
    )
    return Plan(settings, imputations, None, fits), cohort if cohort.arm_labels else whole


def selection_work(plan: Plan, cohort: Cohort) -> Workload:
    """Count the selection's work. A data set has a fit, and one for each permutation."""
    assert plan.selection
    n_fits = plan.imputations * (plan.settings.permutations + 1)
    size, count = plan.selection, plan.imputations
    if plan.settings.importance != "score":
        return chain_work("selection", "selection tree", size, n_fits, count, cohort.incomplete)
    forests = FOREST_FOLDS * count
    work = chain_work("selection", "selection tree", size, forests, count, cohort.incomplete)
    work.amounts["score test"] = count * (len(cohort.names) + _TESTS_PER_REGRESSION)
    return work._replace(fits=n_fits)


def predictive_work(cohort: Cohort) -> Workload:
    """Count the searches for the predictive set, each of which regresses the outcome once."""
    size = relative_size(cohort, min(1, PATH_PATIENTS / cohort.size))
    count = PATH_FOLDS * path_repeats(cohort.size) + 1
    return Workload("selection", "Predictive", {"score test": count * size * _TESTS_PER_REGRESSION})


def path_repeats(n_patients: int) -> int:
    """Tell how often the patients are divided into folds, for the predictive set."""
    return 2 if n_patients < 2000 else 1


def dependence_work(plan: Plan, cohort: Cohort) -> list[Workload]:
    """Count the partial dependence's evaluations, and its own fit where the run has no other."""
    rows = min(cohort.size, PROFILE_PATIENTS) * GRID_POINTS * max(len(cohort.arm_labels), 1)
    evaluations = min(len(cohort.names), _USUALLY_SELECTED) * rows * PROFILE_DRAWS
    work = [Workload("dependence", "Dependence", {"evaluation": evaluations})]
    if not plan.effects:
        own, _ = dependence_plan(plan, cohort)
        assert own.effects
        size, count, imputes = own.effects, own.imputations, cohort.incomplete
        work.append(chain_work("dependence", tree_measure(own), size, count, count, imputes))
    return work
