"""The selection's errors where some variables matter, beside Cox with Holm's correction.

    python -m benchmarks.selection_errors [FILE ...]

Each FILE has the columns `time` and `status`; 600 of its patients get shuffled copies of their
covariates. Finished replicates are kept, so the command can be repeated.
"""

import argparse
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.problems import real_patients
from benchmarks.report import markdown
from benchmarks.resuming import add_arguments, kept_results
from riaft_dist.base.settings import StudySettings
from riaft_dist.base.types import Array
from riaft_dist.comparators.complete_cohort import CompleteCohort, LinearTerms
from riaft_dist.comparators.frailty import FrailtyModel
from riaft_dist.comparators.selectors import FIT_FAILURES
from riaft_dist.data.cluster_level import cluster_level
from riaft_dist.data.cohort import Cohort
from riaft_dist.executors.context import in_this_process
from riaft_dist.selection.calls import run_selection
from riaft_dist.studies.beside_signal import BESIDE_SIGNAL
from riaft_dist.studies.catalogue import replicate_seed, selection_data
from riaft_dist.studies.plans import plan_check, plan_replicate
from riaft_dist.studies.selection_scores import score_selection, score_tests

_ALPHA, _PATIENTS = 0.05, 600
_SHOWN = [
    *("any_noise", "noise_p_at_most_alpha", "false_share_by_q", "useful_selected", "useful_by_q"),
    *("f1", "hospital_level_found", "cox_any_noise", "cox_useful", "cox_hospital_level_found"),
]


def _score(
    files: dict[str, Path], seed: int, design: str, sizes: dict[str, int], number: int
) -> list[dict[str, Any]]:
    if design in files:
        settings, own = real_patients(files[design], seed=seed, patients=_PATIENTS, **sizes)
        (plan, cohort), names = plan_check("copies", settings, own, number), own.names
    else:
        seed = replicate_seed(seed, number)
        plan, cohort = plan_replicate(
            "selection", StudySettings(**sizes), design, seed, "riAFT-BART"
        )
        _, names = selection_data(design, seed)
    decision, useful = (
        run_selection(in_this_process(), plan, cohort).decision,
        np.isin(cohort.names, names),
    )
    row = score_selection(cohort.names, decision.selected.tolist(), names)
    row |= score_tests(decision, useful, _ALPHA)
    by_cox = _holm(cohort)
    if by_cox is not None:
        row |= {
            "cox_any_noise": 1.0 * by_cox[~useful].any(),
            "cox_useful": 1.0 * by_cox[useful].sum(),
        }
    if (shared := useful & cluster_level(cohort)).any() and by_cox is not None:
        row["hospital_level_found"] = decision.selected[shared].mean()
        row["cox_hospital_level_found"] = by_cox[shared].mean()
    return [row]


def _holm(cohort: Cohort) -> Array | None:
    """Select by Wald's tests in a Cox model with a random intercept, if there are no gaps.

    A cluster-level column has a t-test, on the degrees of freedom that the clusters leave.
    """
    if cohort.incomplete:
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
    for size, default in (("permutations", 39), ("chains", 4), ("bootstraps", 4)):
        parser.add_argument(f"--{size}", type=int, default=default, metavar="N")
    options = parser.parse_args()
    files = {f"copies, {path.name.partition('.')[0]}": path for path in options.files}
    sizes = {size: getattr(options, size) for size in ("permutations", "chains", "bootstraps")}
    units = [
        {"design": design, "sizes": sizes, "number": number}
        for number in range(options.replicates)
        for design in options.designs or [*BESIDE_SIGNAL, *files]
    ]
    rows = kept_results(partial(_score, files, options.seed), units, options, "selection-errors")
    table: pd.DataFrame = rows.groupby("design", sort=False)[
        [c for c in _SHOWN if c in rows]
    ].mean()
    print(markdown(table.reset_index()))


if __name__ == "__main__":
    main()
