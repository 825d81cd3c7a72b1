"""A replicate's data and plan: just what `riaft select` or `riaft effects` would make of them."""

from riaft_dist.base.configuration import make_settings
from riaft_dist.base.settings import StudySettings
from riaft_dist.data.cohort import Cohort
from riaft_dist.data.preparation import prepare_cohort
from riaft_dist.fitting.plan import Plan, make_plan
from riaft_dist.studies.catalogue import PRESETS, ROLES, effects_data, selection_data

COMPARATORS = "comparators"
_SIZES = {"bootstraps", "permutations", "chains", "trees", "burn_in", "draws"}


def groups_of(study: StudySettings) -> list[str]:
    """List the groups of methods that run together: each preset, and the comparators.

    The comparators of a replicate run together, since they share imputations and weights.
    """
    return list(dict.fromkeys(m if m in PRESETS else COMPARATORS for m in study.methods or ()))


def plan_replicate(
    kind: str, study: StudySettings, design: str, seed: int, group: str
) -> tuple[Plan, Cohort]:
    frame, _ = (selection_data if kind == "selection" else effects_data)(design, seed)
    options = {"seed": seed, "preset": PRESETS.get(group), **study.model_dump(include=_SIZES)}
    # The paper's study of effects gives every method all covariates, and selects none.
    settings = make_settings(ROLES[kind] | options | {"adjust": "all"})
    cohort = prepare_cohort(frame, settings, []).cohort
    return make_plan("select" if kind == "selection" else "effects", settings, cohort, []), cohort
