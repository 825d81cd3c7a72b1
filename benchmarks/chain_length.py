"""Under the outcome's null, do chains of 500 sweeps select as well as the paper's 4,500?

Both lengths get the same replicates, imputations and permutations, through the product's own
fitting code. Each finished replicate is stored, so an interrupted study goes on where it stopped.
"""

import json
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.problems import ROLES, cohort_of
from riaft_dist.base.configuration import make_settings
from riaft_dist.model.kernels import load_kernels
from riaft_dist.pipeline.planning import make_plan
from riaft_dist.selection.fitter import PermutationFitter
from riaft_dist.selection.null import accumulate, decide
from riaft_dist.selection.permutations import permute_within
from riaft_dist.selection.stage import SelectionStage
from riaft_dist.studies.designs import USEFUL, selection_design

REPLICATES = {"complete": 30, "incomplete": 20, "no signal": 100}  # half of each under nPH
FIRST_SEED = 5000
PERMUTATIONS = 39
IMPUTATIONS = 8


def _frame(design: str, seed: int) -> pd.DataFrame:
    frame = selection_design(seed, "nph" if seed % 2 else "ph", incomplete=design != "complete")
    if design == "no signal":  # the cluster effects stay
        donors = permute_within(frame.cluster.to_numpy(), np.random.default_rng(seed))
        frame = frame.assign(
            time=frame.time.to_numpy()[donors], event=frame.event.to_numpy()[donors]
        )
    return frame


def _replicate(folder: Path, design: str, seed: int) -> dict[str, list[str]]:
    """The variables that each chain length selects."""
    stored = folder / f"{design} {seed}.json"
    if stored.exists():
        return json.loads(stored.read_text())
    load_kernels()
    cohort = cohort_of(_frame(design, seed))
    # The default's fits for B = 100, on fewer imputations: that only leaves more noise in them.
    plan = make_plan(
        "select",
        make_settings(ROLES | {"seed": seed, "permutations": PERMUTATIONS, "null": "outcome"}),
        cohort,
        [],
    )
    lengths = {"500 sweeps": plan.selection}
    if design != "no signal":
        chains = 4 if design == "complete" else 1
        lengths["4,500 sweeps"] = replace(plan.selection, chains=chains, burn_in=1000, draws=3500)
    stages = {k: SelectionStage.of(plan, fits, cohort) for k, fits in lengths.items()}
    imputed = [stages["500 sweeps"].impute(b) for b in range(min(plan.imputations, IMPUTATIONS))]
    procedure, selected = stages["500 sweeps"].procedure, {}
    for name, stage in stages.items():
        fitter, null = PermutationFitter(stage), None
        for number, filled in enumerate(imputed):
            null = accumulate(
                procedure, null, fitter.importance(number, filled, range(PERMUTATIONS + 1))
            )
        selected[name] = np.array(cohort.names)[decide(procedure, null).selected].tolist()
    stored.with_suffix(".part").write_text(json.dumps(selected))
    stored.with_suffix(".part").replace(stored)
    return selected


def _with_error(values: Any) -> str:
    return f"{np.mean(values):.3f} ± {np.std(values, ddof=1) / np.sqrt(len(values)):.3f}"


def measure(folder: Path) -> list[dict[str, Any]]:
    folder = folder / "replicates"
    folder.mkdir(exist_ok=True)
    rows = []
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for design, count in REPLICATES.items():
            seeds = range(FIRST_SEED, FIRST_SEED + count)
            runs = list(pool.map(partial(_replicate, folder, design), seeds))
            useful = set() if design == "no signal" else set(USEFUL)
            for length in runs[0]:
                true = np.array([len(set(run[length]) & useful) for run in runs])
                false = np.array([len(run[length]) for run in runs]) - true
                f1 = _with_error(2 * true / (len(useful) + true + false)) if useful else ""
                rows.append(
                    {
                        "design": design,
                        "replicates": count,
                        "chains": length,
                        "F1": f1,
                        "type I error": _with_error(false / (28 - len(useful))),
                        "any noise selected": _with_error(false > 0),
                    }
                )
    return rows
