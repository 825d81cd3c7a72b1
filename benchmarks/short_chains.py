"""Does the permutation test lose anything by its chains of 250 sweeps, from 16 imputations on?

    python -m benchmarks.short_chains

Both lengths get the same patients, imputations and decoys. A design without gaps loses a tenth of
three columns. Finished replicates are kept, so the command can be repeated.
"""

import argparse
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from benchmarks.report import markdown
from benchmarks.resuming import add_arguments, kept_results
from riaft_dist.api.running import prepare
from riaft_dist.base.configuration import make_settings
from riaft_dist.selection.fitter import PermutationFitter
from riaft_dist.selection.null import accumulate, decide
from riaft_dist.selection.stage import SelectionStage
from riaft_dist.studies.catalogue import replicate_seed, selection_data

_DESIGNS = ("many-weak", "tangled", "correlated-gaps", "nph-incomplete")
_LENGTHS = ((100, 150), (150, 350))
_IMPUTATIONS, _PERMUTATIONS = 16, 19


def _score(seed: int, design: str, number: int) -> list[dict[str, Any]]:
    seed = replicate_seed(seed, number)
    frame, names = selection_data(design, seed)
    if not frame.isna().any(axis=None):
        gaps = np.random.default_rng([seed, 1]).random((len(frame), 3)) < 0.1
        frame[["x2", "x5", "x9"]] = frame[["x2", "x5", "x9"]].mask(gaps)
    roles = {role: role for role in ("time", "event", "cluster") if role in frame}
    sizes = {"bootstraps": _IMPUTATIONS, "permutations": _PERMUTATIONS, "seed": seed}
    settings = make_settings(roles | sizes | {"importance": "contribution"})
    plan, cohort, *_ = prepare("select", frame, settings)
    useful, rows, imputed = np.isin(cohort.names, names), [], None
    for burn_in, draws in _LENGTHS:
        fits = replace(plan.selection, burn_in=burn_in, draws=draws)
        stage = SelectionStage.of(plan, fits, cohort)
        imputed = imputed or list(map(stage.impute, range(_IMPUTATIONS)))
        fitter, null = PermutationFitter(stage), None
        for b, filled in enumerate(imputed):
            found = fitter.importance(b, filled, range(_PERMUTATIONS + 1))
            null = accumulate(stage.procedure, null, found)
        decision = decide(stage.procedure, null)
        rows.append(
            {
                "sweeps": burn_in + draws,
                "real variables found": int(decision.selected[useful].sum()),
                "by q-value": int((decision.q_value[useful] <= 0.05).sum()),
                "runs that select noise": int(decision.selected[~useful].any()),
                "noise with p ≤ 0.05": (decision.p_value[~useful] <= 0.05).mean(),
            }
        )
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.short_chains")
    add_arguments(parser, replicates=30)
    options = parser.parse_args()
    units = [
        {"design": design, "number": number}
        for number in range(options.replicates)
        for design in options.designs or _DESIGNS
    ]
    rows = kept_results(partial(_score, options.seed), units, options, "short-chains")
    means = rows.drop(columns="number").groupby(["design", "sweeps"], sort=False).mean()
    print(markdown(means.reset_index()))


if __name__ == "__main__":
    main()
