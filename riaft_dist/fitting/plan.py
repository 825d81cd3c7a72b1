"""What a run will do: the settings, with every choice left open filled in."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from riaft_dist.base.configuration import choose
from riaft_dist.base.errors import InputError, counted, listing, suggestion
from riaft_dist.base.settings import Settings
from riaft_dist.data.cluster_level import cluster_level
from riaft_dist.data.cohort import Cohort
from riaft_dist.data.table import find_name
from riaft_dist.fitting.refusals import check_outcome_options
from riaft_dist.fitting.time_frame import check_at_risk, choose_horizon, choose_landmark
from riaft_dist.methods.confounding.scenarios import read_scenarios
from riaft_dist.methods.selection.permutations import check_permutable
from riaft_dist.methods.subgroups.planned import divisions_of, doubts_of
from riaft_dist.sampler.draws import POOL_SIZE
from riaft_dist.sampler.state import MANY_ROWS

Command = Literal["analyze", "select", "effects", "sensitivity", "validate"]

WITH_EFFECTS = ("analyze", "effects", "sensitivity")
BOOTSTRAPS, _BOOTSTRAPS_IN_A_FOLD = 100, 20
_FEWER = ((0.1, 8), (1 / 3, 16))  # below that share of incomplete rows, so many imputations
_LEAN_POOL, _POOL_OF_MANY_ROWS = 1000, 500
_SELECTION_CHAINS = 16  # at least, for each permutation
_CONTROL_LABELS = (
    *("placebo", "control", "ctrl", "obs", "observation", "standard", "usual care"),
    *("untreated", "none", "no", "n", "false", "0"),
)
PI_GRID = tuple(tenths / 10 for tenths in range(1, 11))
PAPER_PI = {  # each selection comparator's best in the paper, with and without proportional hazards
    "PEAMM": {"ph": 0.7, "nph": 0.6},
    "FrailtyPenal": {"ph": 0.6, "nph": 0.7},
    "FrailtyHL": {"ph": 0.6, "nph": 0.7},
    "riCox": {"ph": 0.8, "nph": 0.7},
}
_MAX_SLOPE_LEVELS, _FEW_CLUSTERS = 20, 10
_EVENTS_FOR_TARGETING = 30


@dataclass(frozen=True)
class Fits:
    """The size of each fit in one stage."""

    trees: int
    chains: int
    burn_in: int
    draws: int


@dataclass(frozen=True)
class Plan:
    settings: Settings
    imputations: int
    selection: Fits | None  # None where the stage does not run
    effects: Fits | None
    sensitivity: bool = False
    sparing: bool = False  # whether we chose fewer imputations, and so must add any that are needed
    many_rows: bool = False  # whether the sampler takes its sweep for those

    @property
    def fits(self) -> dict[str, Fits]:
        """The size of the fits in each stage that runs."""
        stages = {"selection": self.selection, "effects": self.effects}
        return {name: fits for name, fits in stages.items() if fits}

    @property
    def first_imputations(self) -> int:
        """How many there were before any was added."""
        assert self.settings.bootstraps
        return self.settings.bootstraps if self.sparing else self.imputations

    @property
    def is_lean(self) -> bool:
        """Whether draws cost much to evaluate, so that no more are kept than are needed."""
        return self.many_rows or self.settings.model == "flexible"

    @property
    def pool(self) -> int:
        """How many draws are kept, over all chains and imputations."""
        if self.many_rows:
            return _POOL_OF_MANY_ROWS
        return _LEAN_POOL if self.is_lean else POOL_SIZE

    @property
    def subfolder(self) -> str:
        """What sets its checkpoints apart from those of the same run with more imputations."""
        return f"of {self.imputations}/" if self.sparing else ""

    @property
    def width(self) -> int:
        """The most fits that could run at once."""
        selection = self.settings.permutations + 1 if self.selection else 1
        return self.imputations * max(selection, self.effects.chains if self.effects else 1)


def make_plan(command: Command, settings: Settings, cohort: Cohort, warnings: list[str]) -> Plan:
    """Fill in the choices that the settings leave open, and size each stage.

    It refuses what cannot work, so that nothing needs to start first.
    """
    filled = settings.preset_values()
    filled |= check_outcome_options(settings)
    usual = _usual_imputations(command, settings, cohort)
    imputations = (settings.bootstraps or usual) if cohort.incomplete else 1
    sparing = command != "validate" and not settings.bootstraps and 1 < imputations < BOOTSTRAPS
    if imputations < (settings.bootstraps or 1):
        warnings.append(
            f"No covariate is missing, so 1 data set is fitted, not {settings.bootstraps}."
        )
    filled["bootstraps"] = imputations
    filled |= _validation(command, settings, cohort, imputations, warnings)
    if command in WITH_EFFECTS:
        filled["reference"] = _reference(settings, cohort)
        landmark = filled["landmark"] = choose_landmark(settings, cohort, warnings)
        horizon = filled["horizon"] = choose_horizon(settings, cohort, landmark, warnings)
        if landmark is not None:
            check_at_risk(cohort, landmark, horizon, warnings)
        filled["random_slopes"] = _wants_slopes(settings, cohort, warnings)
        warnings += doubts_of(divisions_of(cohort, settings), cohort)
        if settings.targeting:
            _check_targeting(filled["model"], cohort)
    else:
        filled |= {"by": (), "targeting": False}
        filled |= {"model": "plain", "random_slopes": False, "slope_covariates": ()}
        # Only the report's curves need a landmark here, so the arms may lack one in common.
        whole = replace(cohort, arm=cohort.arm * 0, arm_labels=())
        filled["landmark"] = choose_landmark(settings, whole, [])
        if settings.horizon:
            choose_horizon(settings, whole, filled["landmark"], warnings)
    read_scenarios(settings.confounding, cohort.arm_labels, warnings)
    settings = settings.model_copy(update=filled)

    selection = effects = None
    if command in WITH_EFFECTS:
        effects = overridden(_effects_fits(settings, imputations), settings)
    selects = command not in ("effects", "sensitivity")
    if selects or (settings.adjust == "selected" and cohort.names):
        _check_selection(settings, cohort, warnings)
        selection = overridden(_selection_fits(settings, imputations, len(cohort.names)), settings)
    refits, many_rows = command == "sensitivity", cohort.size >= MANY_ROWS
    return Plan(settings, imputations, selection, effects, refits, sparing, many_rows)


def _usual_imputations(command: Command, settings: Settings, cohort: Cohort) -> int:
    """Choose fewer imputations where few rows have gaps. A vote's shares need all of them."""
    if command == "validate":
        return _BOOTSTRAPS_IN_A_FOLD
    if settings.preset == "paper" or settings.decision == "vote" or settings.pi == "cv":
        return BOOTSTRAPS
    incomplete = np.isnan(cohort.values).any(axis=1).mean()
    return next((count for share, count in _FEWER if incomplete < share), BOOTSTRAPS)


def _validation(
    command: Command, settings: Settings, cohort: Cohort, imputations: int, warnings: list[str]
) -> dict[str, Any]:
    filled: dict[str, Any] = dict.fromkeys(["replicates", "folds", "comparators"])
    if settings.pi == "cv":
        if settings.decision == "pooled":
            raise InputError("--pi cv chooses the share for a vote: leave out --decision pooled.")
        filled["decision"] = "vote"
        if imputations == 1:
            warnings.append("With 1 data set every π selects alike, so --pi cv has no effect.")
            filled["pi"] = 1.0
    if command != "validate" and filled.get("pi", settings.pi) != "cv":
        return filled
    filled |= {"replicates": settings.replicates or 5, "folds": settings.folds or 2}
    if cohort.outcome.n_events < 5 * filled["folds"]:
        raise InputError(
            f"Cross-validation needs 5 events in each of its {filled['folds']} folds, and the data "
            f"have {cohort.outcome.n_events} in all."
        )
    if settings.fold_by == "cluster" and len(cohort.cluster_labels) < filled["folds"]:
        raise InputError(
            f"--fold-by cluster needs a cluster for each of its {filled['folds']} folds, and there "
            f"are {len(cohort.cluster_labels)}. Name them in --cluster, or give fewer --folds."
        )
    if command == "validate" and settings.comparators is not None:
        filled["comparators"] = choose("comparators", settings.comparators, PAPER_PI)
    return filled


def _selection_fits(settings: Settings, imputations: int, covariates: int) -> Fits:
    """Size the selection's fits.

    Many short chains are averaged: docs/performance.md has the evidence.
    They grow with the number of covariates, so that each is proposed about as often.
    """
    if settings.preset == "paper":
        return Fits(trees=20, chains=1, burn_in=1000, draws=3500)
    length = math.ceil(covariates / 40)
    chains = math.ceil(_SELECTION_CHAINS / imputations)
    if chains == 1 and (settings.null, settings.decision) == ("conditional", "pooled"):
        return Fits(50, chains, burn_in=100 * length, draws=150 * length)
    return Fits(50, chains, burn_in=150 * length, draws=350 * length)


def _effects_fits(settings: Settings, imputations: int) -> Fits:
    draws = 3500 if settings.preset == "paper" or imputations == 1 else 1000
    trees = 200 if settings.model == "plain" else 50
    return Fits(trees, chains=4 if imputations == 1 else 2, burn_in=1000, draws=draws)


def overridden(fits: Fits, settings: Settings) -> Fits:
    """Put the sizes that the user gave in place of these."""
    given = {name: value for name in vars(fits) if (value := getattr(settings, name)) is not None}
    return Fits(**(vars(fits) | given))


def _check_selection(settings: Settings, cohort: Cohort, warnings: list[str]) -> None:
    if not cohort.names:
        raise InputError(
            "There is no covariate to select from: every column has another role, is excluded "
            "or is constant. Check --covariates and --exclude."
        )
    needed = math.ceil(1 / settings.alpha - 1e-9) - 1
    if settings.permutations < needed:
        raise InputError(
            f"With {counted(settings.permutations, 'permutation')}, no p-value can be below "
            f"1/{settings.permutations + 1}, so none can reach --alpha {settings.alpha:g}. "
            f"Give --permutations {needed} or more."
        )
    check_permutable(cohort, settings, warnings)


def _check_targeting(model: str, cohort: Cohort) -> None:
    if model == "plain":
        raise InputError("--targeting needs the doubly robust scores of --model flexible.")
    if not cohort.names:
        raise InputError("--targeting needs a covariate by which patients could be told apart.")
    if cohort.outcome.n_events < _EVENTS_FOR_TARGETING or np.bincount(cohort.arm).min() < 20:
        raise InputError(
            f"--targeting learns from some patients and is judged on the rest, so it needs "
            f"{_EVENTS_FOR_TARGETING} events, and 20 patients in each arm. Leave it out."
        )


def _wants_slopes(settings: Settings, cohort: Cohort, warnings: list[str]) -> bool:
    if not (settings.random_slopes or settings.slope_covariates):
        return False
    if not (count := len(cohort.cluster_labels)):
        raise InputError("Random slopes need two clusters or more. Name them in --cluster.")
    if np.unique(cohort.cluster * len(cohort.arm_labels) + cohort.arm).size == count:
        raise InputError(
            "No cluster has two arms, so none has an effect of its own. Leave out --random-slopes."
        )
    shared = dict(zip(cohort.names, cluster_level(cohort), strict=True))
    for name in settings.slope_covariates:
        if name not in shared or shared[name]:
            why = "is constant within clusters" if name in shared else "is no covariate"
            raise InputError(f"--slope-covariates names {name!r}, which {why}. Leave it out.")
        if len(cohort.levels[cohort.names.index(name)]) > _MAX_SLOPE_LEVELS:
            raise InputError(
                f"--slope-covariates names {name!r}, which has more than {_MAX_SLOPE_LEVELS} "
                "levels. Group them."
            )
    if count < _FEW_CLUSTERS:
        warnings.append(
            f"With {count} clusters, the spread of effects between them rests largely on the prior."
        )
    return True


def _reference(settings: Settings, cohort: Cohort) -> str:
    """Choose the reference arm: the one named, else one labelled as a control, else the first."""
    arms, named = cohort.arm_labels, settings.reference
    if named is None:
        by_case = {arm.casefold(): arm for arm in arms}
        return next((by_case[label] for label in _CONTROL_LABELS if label in by_case), arms[0])
    for arm in arms:
        if named in (arm, f"{arm}.0") or arm == f"{named}.0":
            return arm
    if found := find_name(named, arms):
        return found
    raise InputError(
        f"--reference names {named!r}, but the arms in column {settings.treatment!r} are "
        f"{listing(arms, 20)}.{suggestion(named, arms)}"
    )
