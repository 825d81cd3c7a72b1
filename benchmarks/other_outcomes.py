"""Effects and selection with competing events, delayed entry and intervals, and when ignored.

    python -m benchmarks.other_outcomes [--stage effects|selection]

Finished replicates are kept, so the command can be repeated.
"""

import argparse
from functools import partial
from typing import Any

from benchmarks.report import markdown
from benchmarks.resuming import add_arguments, kept_results
from riaft_dist.base.settings import StudySettings
from riaft_dist.studies.other_outcomes import OTHER_OUTCOMES
from riaft_dist.studies.replicator import Replicator

_SIZES: dict[str, dict[str, Any]] = {
    "effects": {"bootstraps": 2, "chains": 1, "burn_in": 400, "draws": 200},
    "selection": {"bootstraps": 2, "chains": 1, "permutations": 19},
}
_SHOWN = "ate_coverage|ate_bias|iste_coverage_(incidence|survival)|any_noise|useful_selected"


def _score(stage: str, seed: int, design: str, number: int) -> list[dict[str, Any]]:
    replicator = Replicator(stage, StudySettings(seed=seed, **_SIZES[stage]))
    (record,) = replicator.run(number, design, "riAFT-BART")
    if stage == "effects":
        return [record["metrics"]]
    chosen = {n for n, yes in zip(record["variables"], record["selected"], strict=True) if yes}
    useful = chosen & set(record["useful"])
    return [{"any_noise": 1.0 * (chosen != useful), "useful_selected": len(useful)}]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.other_outcomes")
    add_arguments(parser, replicates=100)
    parser.add_argument("--stage", choices=list(_SIZES), default="effects")
    options = parser.parse_args()
    units = [
        {"design": design, "number": number}
        for number in range(options.replicates)
        for design in options.designs or OTHER_OUTCOMES
    ]
    work = partial(_score, options.stage, options.seed)
    rows = kept_results(work, units, options, f"other-outcomes-{options.stage}")
    means = rows.set_index("design").filter(regex=_SHOWN).groupby("design", sort=False).mean()
    print(markdown(means.T.reset_index(names="metric")))


if __name__ == "__main__":
    main()
