"""The tests of interaction and of variation: their errors and their power, beside grf's.

    python -m benchmarks.for_whom [--methods ours,grf]

grf needs `Rscript`. Finished replicates are kept, so the command can be repeated.
"""

import argparse
import subprocess
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.report import markdown
from benchmarks.resuming import add_arguments, kept_results
from riaft_dist.base.configuration import make_settings
from riaft_dist.data.preparation import prepare_cohort
from riaft_dist.effects.calls import run_effects
from riaft_dist.executors.context import in_this_process
from riaft_dist.heterogeneity.planned import divisions_of, subgroups_in
from riaft_dist.heterogeneity.tables import strata_table
from riaft_dist.heterogeneity.targeting_calls import run_targeting
from riaft_dist.pipeline.planning import make_plan

_SMALL_LEVELS = {"levels-of-8": 8, "levels-of-20": 20}
_DESIGNS = ("constant", "constant-three-arms-gaps", "modifier", *_SMALL_LEVELS)
_PATIENTS, _ALPHA = 900, 0.05
_OPTIONS = {
    **{role: role for role in ("time", "event", "cluster", "treatment")},
    **{"horizon": 1, "by": "x1,x2", "targeting": True},
    **{"chains": 1, "burn_in": 400, "draws": 400, "bootstraps": 2},
}


def _patients(design: str, seed: int, number: int) -> pd.DataFrame:
    """Each arm adds 0.1 to survival at time 1; with a modifier, 0.2 where x2 is 1 and else -0.1.

    x1 drives the prognosis, the choice of arm and the censoring.
    """
    rng = np.random.default_rng([seed, number])
    x, cluster = rng.normal(size=(8, _PATIENTS)), np.arange(_PATIENTS) // 30
    x[1] = x[1] > 0
    arm = (rng.random(_PATIENTS) < expit(0.7 * x[0])).astype(int)
    if "three-arms" in design:
        arm[rng.random(_PATIENTS) < 0.33] = 2
    prognosis = -x[0] + 0.5 * x[2] * x[3] + rng.normal(0, 0.4, cluster[-1] + 1)[cluster]
    effect = 0.3 * x[1] - 0.1 if design == "modifier" else 0.1
    survival = 0.15 + 0.6 * expit(1.5 * prognosis) + arm * effect
    time = rng.exponential(-1 / np.log(survival))
    limit = np.minimum(rng.exponential(3 * np.exp(0.3 * x[0])), 2)
    if "gaps" in design:
        x[2:4][rng.random((2, _PATIENTS)) < 0.15] = np.nan
    columns = {"time": np.minimum(time, limit), "event": 1 * (time <= limit)}
    columns |= {"cluster": cluster, "treatment": arm}
    return pd.DataFrame(columns | {f"x{j}": values for j, values in enumerate(x, 1)})


def _small_levels(design: str, seed: int, number: int) -> pd.DataFrame:
    """Make a trial in which nothing works, with 4 to 20 levels of x1, each of that many patients.

    The levels differ in prognosis in every second trial, and the risk runs from 0.1 to 0.7.
    """
    rng = np.random.default_rng([seed, number])
    level = np.arange(rng.integers(4, 21)).repeat(_SMALL_LEVELS[design])
    x2, censoring = rng.normal(size=level.size), rng.uniform(0.5, 3, level.size)
    prognosis = 0.5 * x2 + number % 2 * rng.normal(0, 0.6, level[-1] + 1)[level]
    time = rng.exponential(np.exp(-prognosis) / -np.log1p(-rng.uniform(0.1, 0.7)))
    columns = {"time": np.minimum(time, censoring), "event": 1 * (time <= censoring)}
    columns |= {"treatment": rng.integers(2, size=level.size), "x2": x2}
    return pd.DataFrame(columns | {"x1": np.char.add("L", level.astype(str))})


def _ours(frame: pd.DataFrame, number: int) -> dict[str, float]:
    is_small = "cluster" not in frame
    changes = {"cluster": None, "by": "x1", "targeting": False} if is_small else {}
    settings = make_settings(_OPTIONS | changes | {"seed": number})
    cohort, context = prepare_cohort(frame, settings, []).cohort, in_this_process()
    plan = make_plan("effects", settings, cohort, [])
    divisions = divisions_of(cohort, settings)
    run = run_effects(context, plan, cohort, subgroups_in(divisions))
    table = strata_table(run.fit, divisions).query("treatment == '1' and reference == '0'")
    rejects = table.groupby(["variable", "scale"]).p_interaction.first() <= _ALPHA
    found = {f"interaction, {name}": rejects[name, "survival"] for name in settings.by}
    if is_small:
        return found | {"on RMST": rejects["x1", "rmst"]}
    targeting = run_targeting(run.pooling)
    return found | {
        "variation": targeting.variation.p_value <= _ALPHA,
        "the rule pays": targeting.rule_gain.lower > 0,
        "its gain": targeting.rule_gain.estimate,
    }


def _grf(frame: pd.DataFrame) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(Path(folder, "table.csv"), index=False)
        command = ["Rscript", Path(__file__).with_suffix(".R"), Path(folder, "table.csv")]
        done = subprocess.run(command, check=True, capture_output=True, text=True)
    return {"variation": float(done.stdout) <= _ALPHA}


def _score(seed: int, design: str, method: str, number: int) -> list[dict[str, Any]]:
    frame = (_small_levels if design in _SMALL_LEVELS else _patients)(design, seed, number)
    found = _ours(frame, number) if method == "ours" else _grf(frame)
    return [{name: float(value) for name, value in found.items()}]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.for_whom")
    add_arguments(parser, replicates=200)
    parser.add_argument("--methods", default="ours", help="ours, grf or both (default: ours)")
    options = parser.parse_args()
    units = [
        {"design": design, "method": method, "number": number}
        for number in range(options.replicates)
        for design in options.designs or _DESIGNS
        for method in options.methods.split(",")
        if method == "ours" or design in ("constant", "modifier")
    ]
    rows = kept_results(partial(_score, options.seed), units, options, "for-whom")
    cells = rows.drop(columns="number").groupby(["design", "method"], sort=False)
    print(markdown(cells.mean().assign(replicates=cells.size()).reset_index()))


if __name__ == "__main__":
    main()
