"""The designs and methods of the two studies, by name."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from riaft_dist.comparators.planning import PAPER_PI
from riaft_dist.studies.beside_signal import BESIDE_SIGNAL
from riaft_dist.studies.clinical import CLINICAL
from riaft_dist.studies.designs import HORIZON, USEFUL, effects_design, selection_design
from riaft_dist.studies.further import VARIATIONS, further_design
from riaft_dist.studies.health_records import HEALTH_RECORDS
from riaft_dist.studies.other_outcomes import (
    OF_THE_EVENT,
    OTHER_OUTCOMES,
    other_outcome,
)
from riaft_dist.studies.simulated import Simulated

PRESETS = {"riAFT-BART": "default", "riAFT-BART-paper": "paper"}
METHODS = {
    "selection": (*PRESETS, *PAPER_PI),
    "effects": (*PRESETS, "IPW-riCox", "DR-riAH", "PEAMM"),
}
_PATIENTS = 600  # of a selection with another kind of outcome
_GAPS = {"": {}, "-incomplete": {"incomplete": True}}
DESIGNS: dict[str, dict[str, dict[str, Any]]] = {
    "selection": {
        **{
            hazards + name: {"hazards": hazards} | choices
            for name, choices in (*_GAPS.items(), ("-complete-cases", {"incomplete": True}))
            for hazards in ("ph", "nph")
        },
        **{
            f"no-signal{clusters}{name}": {"signal": False, "cluster_effects": bool(clusters)}
            | gaps
            for name, gaps in _GAPS.items()
            for clusters in ("", "-clusters")
        },
    },
    "effects": {
        f"{hazards}-{setting}": {"hazards": hazards, "setting": setting}
        for hazards in ("ph", "nph")
        for setting in "abc"
    },
}
FURTHER = {
    "selection": (*BESIDE_SIGNAL, *OTHER_OUTCOMES),
    "effects": (*VARIATIONS, *CLINICAL, *HEALTH_RECORDS, *OTHER_OUTCOMES),
}  # run only if they are named
_OUTCOME = {"time": "time", "event": "event", "cluster": "cluster"}
ROLES: dict[str, dict[str, Any]] = {
    "selection": _OUTCOME,
    "effects": _OUTCOME | {"treatment": "treatment", "categorical": "x6,x7", "horizon": HORIZON},
}


def replicate_seed(seed: int, replicate: int) -> int:
    """Derive the seed of a replicate's data and fits. Studies with other seeds share none."""
    return 10**6 * seed + replicate


def selection_data(design: str, seed: int) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """Simulate a selection design's table, and name its useful variables."""
    if design in BESIDE_SIGNAL:
        return BESIDE_SIGNAL[design](np.random.default_rng(seed))
    if design in OTHER_OUTCOMES:
        kind = replace(OTHER_OUTCOMES[design], ratios=(1, 1))
        frame = other_outcome(kind, np.random.default_rng(seed), _PATIENTS).frame
        return frame.drop(columns="treatment"), OF_THE_EVENT
    choices = DESIGNS["selection"][design]
    frame = selection_design(seed, **choices)
    if design.endswith("complete-cases"):
        frame = frame.dropna(ignore_index=True)
    return frame, USEFUL if choices.get("signal", True) else ()


def effects_data(design: str, seed: int) -> Simulated:
    if simulate := (CLINICAL | HEALTH_RECORDS).get(design):
        return simulate(np.random.default_rng(seed))
    if design in OTHER_OUTCOMES:
        return other_outcome(OTHER_OUTCOMES[design], np.random.default_rng(seed))
    frame, truth = (
        further_design(seed, VARIATIONS[design])
        if design in VARIATIONS
        else effects_design(seed, **DESIGNS["effects"][design])
    )
    return Simulated(frame, ROLES["effects"], truth.on_scales, truth.propensities)
