"""A replicate's data and plan: just what `riaft select` or `riaft effects` would make of them."""

from typing import Any

import numpy as np

from riaft_dist.base.configuration import make_settings
from riaft_dist.base.settings import Settings, SizeOptions, StudySettings
from riaft_dist.data.cohort import Cohort
from riaft_dist.data.preparation import prepare_cohort
from riaft_dist.pipeline.planning import make_plan
from riaft_dist.planning.plan import Command, Plan
from riaft_dist.studies.catalogue import (
    PRESETS,
    effects_data,
    replicate_seed,
    selection_data,
)
from riaft_dist.studies.other_outcomes import outcome_roles
from riaft_dist.studies.own_data import PATIENTS, with_copies, with_sham

COMPARATORS = "comparators"


def groups_of(study: StudySettings) -> list[str]:
    """List the groups of methods that run together: each preset, and the comparators.

    The comparators of a replicate run together, since they share imputations and weights.
    """
    return list(dict.fromkeys(m if m in PRESETS else COMPARATORS for m in study.methods or ()))


def plan_replicate(
    kind: str, study: StudySettings, design: str, seed: int, group: str
) -> tuple[Plan, Cohort]:
    if kind == "selection":
        frame, _ = selection_data(design, seed)
        roles = outcome_roles(frame)
    else:
        frame, roles, *_ = effects_data(design, seed)
    sizes = study.model_dump(include=set(SizeOptions.model_fields))
    options = sizes | {"seed": seed, "preset": PRESETS.get(group)}
    # The paper's study of effects gives every method all covariates, and selects none.
    settings = make_settings(roles | options | {"adjust": "all"})
    cohort = prepare_cohort(frame, settings, []).cohort
    return make_plan("select" if kind == "selection" else "effects", settings, cohort, []), cohort


def plan_check(kind: str, settings: Settings, own: Cohort, replicate: int) -> tuple[Plan, Cohort]:
    """Make one replicate of a check from a user's own patients."""
    seed = replicate_seed(settings.seed, replicate)
    make = with_sham if kind == "sham" else with_copies
    cohort = make(own, settings.patients or PATIENTS, np.random.default_rng(seed))
    chosen: dict[str, Any] = {"seed": seed}
    if kind == "sham":
        chosen |= {"treatment": "sham", "reference": "none", "adjust": "all"}
    command: Command = "effects" if kind == "sham" else "select"
    return make_plan(command, settings.model_copy(update=chosen), cohort, []), cohort
