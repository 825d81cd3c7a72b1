"""riAFT-BART beside grf and Cox, on the clinical designs and on sham treatments.

    python -m benchmarks.outside_designs [FILE ...]

Each FILE has the columns `time` and `status`, and gets a sham treatment. The peers need `Rscript`
with grf, survival and jsonlite. Finished replicates are kept, so the command can be repeated.
"""

import argparse
import json
import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.problems import real_patients
from benchmarks.report import markdown
from benchmarks.resuming import add_arguments, kept_results
from riaft_dist.base.settings import StudySettings
from riaft_dist.base.types import Array
from riaft_dist.data.cohort import Cohort
from riaft_dist.effects.calls import scored_effects
from riaft_dist.model.summaries import ESTIMATE, arm_pairs
from riaft_dist.planning.plan import Plan
from riaft_dist.studies.catalogue import effects_data, replicate_seed
from riaft_dist.studies.clinical import CLINICAL
from riaft_dist.studies.effect_scores import score_effects
from riaft_dist.studies.health_records import HEALTH_RECORDS
from riaft_dist.studies.plans import plan_check, plan_replicate
from riaft_dist.survival.scales import SCALES, SURVIVAL

OURS = "riAFT-BART"
_SIZES: dict[str, Any] = {"chains": 1, "burn_in": 600, "draws": 400, "bootstraps": 2}
_PEER_REPLICATES = 30
_COLUMNS = {
    "ate_coverage_survival": "coverage",
    "ate_coverage_rmst": "on RMST",
    "ate_bias_survival": "bias",
    "ate_width_survival": "width",
    "pehe_survival": "MSE",
    "iste_coverage_survival": "own coverage",
}


def _replicate(
    design: str, file: Path | None, seed: int, number: int
) -> tuple[Plan, Cohort, Array]:
    """Make the plan, the cohort and the true effects: (pairs, scales, patients)."""
    if file:
        plan, cohort = plan_check("sham", *real_patients(file, seed=seed, **_SIZES), number)
        return plan, cohort, np.zeros((1, len(SCALES), cohort.size))
    seed = replicate_seed(seed, number)
    plan, cohort = plan_replicate("effects", StudySettings(**_SIZES), design, seed, OURS)
    outcomes = effects_data(design, seed).outcomes()[..., cohort.rows]
    pairs = arm_pairs(len(cohort.arm_labels), 0)
    return plan, cohort, np.array([outcomes[:, a] - outcomes[:, b] for a, b in pairs])


def _score(
    files: dict[str, Path], seed: int, design: str, group: str, number: int
) -> list[dict[str, Any]]:
    plan, cohort, true = _replicate(design, files.get(design), seed, number)
    if group == OURS:
        return [
            {"method": OURS} | score_effects(true, None, *scored_effects(plan, cohort))["metrics"]
        ]
    rows = []
    for method, found in _peers(plan, cohort).items() if len(true) == 1 else ():
        individual = np.full((1, len(SCALES), 3, cohort.size), np.nan)
        individual[0, SURVIVAL, ESTIMATE] = found["own"]
        average = np.tile(np.array(found["ate"], float), (1, len(SCALES), 1))
        rows.append({"method": method} | score_effects(true, None, individual, average)["metrics"])
    return rows


def _peers(plan: Plan, cohort: Cohort) -> dict[str, Any]:
    columns = [
        column
        for values, levels in zip(cohort.values.T, cohort.levels, strict=True)
        for column in ([values == k for k in range(1, len(levels))] if levels else [values])
    ]
    frame = pd.DataFrame(np.array(columns, float).T).add_prefix("x")
    time = np.where(cohort.outcome.time == cohort.outcome.zero, 0, cohort.outcome.time)
    frame = frame.assign(time=time, event=1 * cohort.outcome.event, treated=cohort.arm)
    if cohort.cluster_labels:
        frame["cluster"] = cohort.cluster
    with tempfile.TemporaryDirectory() as folder:
        table, out = Path(folder, "table.csv"), Path(folder, "effects.json")
        frame.to_csv(table, index=False)
        script, horizon = Path(__file__).with_suffix(".R"), str(plan.settings.horizon)
        subprocess.run(["Rscript", script, table, horizon, out], check=True, capture_output=True)
        found: dict[str, Any] = json.loads(out.read_text())
        return found


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.outside_designs")
    add_arguments(parser, replicates=100)
    parser.add_argument("--methods", default="ours,peers", help="default: ours,peers")
    options = parser.parse_args()
    files = {f"sham, {path.name.partition('.')[0]}": path for path in options.files}
    designs = options.designs or [*CLINICAL, *HEALTH_RECORDS, *files]
    counts = {OURS: options.replicates} if "ours" in options.methods else {}
    if "peers" in options.methods and shutil.which("Rscript"):
        counts["peers"] = min(options.replicates, _PEER_REPLICATES)
    units = [
        {"design": design, "group": group, "number": number}
        for number in range(options.replicates)
        for design in designs
        for group, count in counts.items()
        if number < count
    ]
    rows = kept_results(partial(_score, files, options.seed), units, options, "outside-designs")
    cells = rows.groupby(["design", "method"], sort=False)
    table = cells[[c for c in _COLUMNS if c in rows]].mean().rename(columns=_COLUMNS)
    table = table.assign(MSE=1000 * table.MSE, replicates=cells.size())
    print(markdown(table.reset_index()))


if __name__ == "__main__":
    main()
