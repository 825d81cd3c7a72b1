"""What a run will do: the settings, with every choice left open filled in."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from riaft_dist.data.cohort import Cohort
from riaft_dist.errors import InputError, counted, listing, suggestion
from riaft_dist.selection.permutations import check_permutable
from riaft_dist.settings import Settings

Command = Literal["analyze", "select", "effects"]

_STEPS = {  # option: default, paper
    "importance": ("contribution", "vip"),
    "permute": ("within-cluster", "all"),
    "selection_rows": ("original", "resampled"),
    "selection_imputer": ("blind", "outcome"),
    "threshold": ("max-t", "local"),
    "decision": ("pooled", "vote"),
    "adjust": ("all", "selected"),
    "effects_rows": ("original", "resampled"),
}
_BOOTSTRAPS = 100
_CONTROL_LABELS = (
    *("placebo", "control", "ctrl", "obs", "observation", "standard", "usual care"),
    *("untreated", "none", "no", "n", "false", "0"),
)
_AT_RISK = 0.1  # of every arm, at the default horizon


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

    @property
    def width(self) -> int:
        """The most fits that could run at once."""
        selection = self.settings.permutations + 1 if self.selection else 1
        return self.imputations * max(selection, self.effects.chains if self.effects else 1)


def make_plan(command: Command, settings: Settings, cohort: Cohort, warnings: list[str]) -> Plan:
    """Refuses what cannot work, so that nothing needs to start first."""
    paper = settings.preset == "paper"
    filled: dict[str, Any] = {
        option: getattr(settings, option) or choices[paper] for option, choices in _STEPS.items()
    }
    imputations = (settings.bootstraps or _BOOTSTRAPS) if cohort.incomplete else 1
    if imputations < (settings.bootstraps or 1):
        warnings.append(
            f"No covariate is missing, so 1 data set is fitted, not {settings.bootstraps}."
        )
    filled["bootstraps"] = imputations
    if command != "select":
        filled["reference"] = _reference(settings, cohort)
        filled["horizon"] = _horizon(settings, cohort, warnings)
    settings = settings.model_copy(update=filled)

    selection = effects = None
    if command != "select":
        effects = _overridden(_effects_fits(paper, imputations), settings)
    if command != "effects" or (settings.adjust == "selected" and cohort.names):
        _check_selection(settings, cohort, warnings)
        selection = _overridden(_selection_fits(paper, imputations, len(cohort.names)), settings)
    return Plan(settings, imputations, selection, effects)


def _selection_fits(paper: bool, imputations: int, covariates: int) -> Fits:
    """Many short chains are averaged: docs/performance.md has the evidence.

    They grow with the number of covariates, so that each is proposed about as often.
    """
    if paper:
        return Fits(trees=20, chains=1, burn_in=1000, draws=3500)
    length = math.ceil(covariates / 40)
    return Fits(50, chains=math.ceil(16 / imputations), burn_in=150 * length, draws=350 * length)


def _effects_fits(paper: bool, imputations: int) -> Fits:
    draws = 3500 if paper or imputations == 1 else 1000
    return Fits(trees=200, chains=4 if imputations == 1 else 2, burn_in=1000, draws=draws)


def _overridden(fits: Fits, settings: Settings) -> Fits:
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
    if settings.permute == "within-cluster":
        check_permutable(cohort, warnings)


def _reference(settings: Settings, cohort: Cohort) -> str:
    """The arm that was named; else one whose label means a control; else the first."""
    arms, named = cohort.arm_labels, settings.reference
    if named is None:
        by_case = {arm.casefold(): arm for arm in arms}
        return next((by_case[label] for label in _CONTROL_LABELS if label in by_case), arms[0])
    for arm in arms:
        if named in (arm, f"{arm}.0") or arm == f"{named}.0":
            return arm
    raise InputError(
        f"--reference names {named!r}, but the arms in column {settings.treatment!r} are "
        f"{listing(arms, 20)}.{suggestion(named, arms)}"
    )


def _horizon(settings: Settings, cohort: Cohort, warnings: list[str]) -> float:
    """By default the last time, to two digits, with a tenth of every arm still followed."""
    if settings.horizon is None:
        times = (cohort.time[cohort.arm == arm] for arm in range(len(cohort.arm_labels)))
        latest = min(float(np.quantile(time, 1 - _AT_RISK, method="lower")) for time in times)
        unit = 10.0 ** (math.floor(math.log10(latest)) - 1)
        return float(f"{math.floor(latest / unit + 1e-9) * unit:.2g}")
    last = [cohort.time[cohort.arm == arm].max() for arm in range(len(cohort.arm_labels))]
    if settings.horizon > min(last):
        warnings.append(
            f"The horizon {settings.horizon:g} lies beyond the longest follow-up in arm "
            f"{cohort.arm_labels[np.argmin(last)]!r}, {min(last):g}: survival and RMST there are "
            "extrapolated. Give an earlier --horizon, in the unit of the times."
        )
    return settings.horizon
