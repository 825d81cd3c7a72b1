"""The selection's errors and power, beside Cox with Holm's correction.

    python -m benchmarks.selection_errors [FILE ...]

Each FILE gives two designs. In `planted`, five predictors are planted among the covariates of 400
of its patients. In `copies`, 600 patients keep their outcome, in the columns `time` and `status`,
and get shuffled copies of their covariates. Finished replicates are kept, so the command can be
repeated.
"""

import argparse
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.report import markdown
from benchmarks.resuming import add_arguments, kept_results
from riaft_dist.base.configuration import make_settings
from riaft_dist.base.settings import Settings
from riaft_dist.base.types import Array
from riaft_dist.comparators.complete_cohort import CompleteCohort, LinearTerms
from riaft_dist.comparators.frailty import FrailtyModel
from riaft_dist.comparators.selectors import FIT_FAILURES
from riaft_dist.data.cluster_level import cluster_level
from riaft_dist.data.cohort import Cohort
from riaft_dist.data.preparation import prepare_cohort
from riaft_dist.executors.context import in_this_process
from riaft_dist.pipeline.planning import make_plan
from riaft_dist.selection.calls import run_selection
from riaft_dist.studies.beside_signal import BESIDE_SIGNAL
from riaft_dist.studies.catalogue import replicate_seed, selection_data
from riaft_dist.studies.other_outcomes import outcome_roles
from riaft_dist.studies.own_data import normal_scores, with_copies, with_planted
from riaft_dist.studies.selection_scores import score_selection, score_tests

_ALPHA = 0.05
_PLANTED_PATIENTS = 400
_COPIED_PATIENTS = 600
_NO_COVARIATES = ["fold", "id"]
_SHOWN = [
    *("any_noise", "any_noise_alone", "noise_p_at_most_alpha", "false_share_by_q"),
    *("useful_selected", "useful_alone", "useful_by_q", "f1", "hospital_level_found"),
    *("cox_any_noise", "cox_useful", "cox_hospital_level_found"),
]


@cache
def _real_patients(path: Path) -> Cohort:
    frame = pd.read_csv(path).drop(columns=_NO_COVARIATES, errors="ignore")
    options = {"time": "time", "event": "status"}
    if frame.status.isin(["death"]).any():
        options["event_value"] = "death"
    return prepare_cohort(frame, make_settings(options), []).cohort


def _replicate(files: dict[str, Path], design: str, seed: int) -> tuple[Cohort, tuple[str, ...]]:
    """Make one replicate's cohort, and name its useful variables."""
    rng = np.random.default_rng(seed)
    if design.startswith("planted"):
        return with_planted(_real_patients(files[design]), _PLANTED_PATIENTS, rng)
    if design.startswith("copies"):
        own = _real_patients(files[design])
        return with_copies(own, _COPIED_PATIENTS, rng), own.names
    frame, useful = selection_data(design, seed)
    return prepare_cohort(frame, make_settings(outcome_roles(frame)), []).cohort, useful


def _score(
    files: dict[str, Path], seed: int, design: str, options: dict[str, Any], number: int
) -> list[dict[str, Any]]:
    seed = replicate_seed(seed, number)
    cohort, names = _replicate(files, design, seed)
    settings = Settings(**options, seed=seed)
    plan = make_plan("select", settings, cohort, [])
    decision = run_selection(in_this_process(), plan, cohort).decision
    useful = np.isin(cohort.names, names)
    row = score_selection(cohort.names, decision.selected.tolist(), names)
    row |= score_tests(decision, useful, _ALPHA)
    alone = decision.selected & ~decision.as_group
    row |= {
        "any_noise_alone": 1.0 * alone[~useful].any(),
        "useful_alone": 1.0 * alone[useful].sum(),
    }
    if design.startswith("planted"):  # Cox is then given the very model of the outcome
        numbers = np.array(cohort.n_levels) == 0
        cohort = replace(
            cohort, values=np.where(numbers, normal_scores(cohort.values), cohort.values)
        )
    by_cox = _holm(cohort)
    if by_cox is not None:
        row["cox_any_noise"] = 1.0 * by_cox[~useful].any()
        row["cox_useful"] = 1.0 * by_cox[useful].sum()
    if (shared := useful & cluster_level(cohort)).any() and by_cox is not None:
        row["hospital_level_found"] = decision.selected[shared].mean()
        row["cox_hospital_level_found"] = by_cox[shared].mean()
    return [row]


def _holm(cohort: Cohort) -> Array | None:
    """Select by Wald's tests in a Cox model with a random intercept, if there are no gaps.

    A cluster-level column has a t-test, on the degrees of freedom that the clusters leave.
    """
    if cohort.incomplete or not cohort.outcome.kind.is_ordinary:
        return None
    patients = CompleteCohort.of(cohort, np.arange(cohort.size), cohort.values)
    terms, shared = LinearTerms(patients), cluster_level(cohort)
    try:
        found = FrailtyModel(patients, terms(patients)).fit().p_values(terms.owners)
    except FIT_FAILURES:
        return None
    p = np.array([found.get(j, 1.0) for j in range(len(cohort.names))])
    p[shared] = 2 * stats.t.sf(
        stats.norm.isf(p[shared] / 2), patients.n_clusters - shared.sum() - 1
    )
    order = np.argsort(p)
    return np.maximum.accumulate(p[order] * np.arange(p.size, 0, -1))[np.argsort(order)] <= _ALPHA


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.selection_errors")
    add_arguments(parser, replicates=200)
    for size in ("permutations", "chains", "bootstraps"):
        parser.add_argument(
            f"--{size}", type=int, metavar="N", help="default: as in `riaft select`"
        )
    parser.add_argument("--importance", metavar="NAME", help="default: as in `riaft select`")
    given = parser.parse_args()
    files = {
        f"{kind}, {path.name.partition('.')[0]}": path
        for kind in ("planted", "copies")
        for path in given.files
    }
    names = ("permutations", "chains", "bootstraps", "importance")
    options = {name: value for name in names if (value := getattr(given, name))}
    designs = [*BESIDE_SIGNAL, *files]
    if given.designs:  # "planted" and "copies" stand for those of all files
        designs = [d for name in given.designs for d in [f for f in files if name in f] or [name]]
    units = [
        {"design": design, "options": options, "number": number}
        for number in range(given.replicates)
        for design in designs
    ]
    rows = kept_results(partial(_score, files, given.seed), units, given, "selection-errors")
    table = rows.groupby("design", sort=False)[[c for c in _SHOWN if c in rows]].mean()
    print(markdown(table.reset_index()))


if __name__ == "__main__":
    main()
