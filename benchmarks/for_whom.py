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
from riaft_dist.heterogeneity.planned import divisions_of, p_interaction, populations_in
from riaft_dist.heterogeneity.targeting_calls import run_targeting
from riaft_dist.pipeline.planning import make_plan

_DESIGNS = ("constant", "constant-three-arms-gaps", "modifier")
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


def _ours(frame: pd.DataFrame, number: int) -> dict[str, float]:
    settings = make_settings(_OPTIONS | {"seed": number})
    cohort, context = prepare_cohort(frame, settings, []).cohort, in_this_process()
    plan = make_plan("effects", settings, cohort, [])
    run = run_effects(context, plan, cohort, populations_in(divisions_of(cohort, settings)))
    means, found = run.fit.means, run_targeting(run.pooling)
    points, draws = (
        own[:, 1, 0] - own[:, 0, 0] for own in (means.strata_points, means.strata_draws)
    )
    return {
        "interaction, x1": p_interaction(points[:3].mean(axis=1), draws[:3]) <= _ALPHA,
        "interaction, x2": p_interaction(points[3:].mean(axis=1), draws[3:]) <= _ALPHA,
        "variation": found.variation.p_value <= _ALPHA,
        "the rule pays": found.rule_gain.lower > 0,
        "its gain": found.rule_gain.estimate,
    }


def _grf(frame: pd.DataFrame) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(Path(folder, "table.csv"), index=False)
        command = ["Rscript", Path(__file__).with_suffix(".R"), Path(folder, "table.csv")]
        done = subprocess.run(command, check=True, capture_output=True, text=True)
    return {"variation": float(done.stdout) <= _ALPHA}


def _score(seed: int, design: str, method: str, number: int) -> list[dict[str, Any]]:
    frame = _patients(design, seed, number)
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
        if method == "ours" or "three-arms" not in design
    ]
    rows = kept_results(partial(_score, options.seed), units, options, "for-whom")
    cells = rows.drop(columns="number").groupby(["design", "method"], sort=False)
    print(markdown(cells.mean().assign(replicates=cells.size()).reset_index()))


if __name__ == "__main__":
    main()
