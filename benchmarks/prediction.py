"""`RiAFTBART` on the data sets of a published comparison, and its speed beside scikit-survival.

The folder, from Burk et al. (arXiv 2406.04098), has NAME.csv.gz with `time`, `status` and `fold`,
and scores.csv with each learner's `harrell_c` and `isbs`. BENCHMARK_DATA names it.
"""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.problems import seconds
from riaft_dist import RiAFTBART
from riaft_dist.base.types import Array
from riaft_dist.prediction.measures import brier_scores, observed_risks
from riaft_dist.survival.outcome import Outcome

SETTING: dict[str, Any] = {"n_trees": 50, "chains": 2, "burn_in": 500, "draws": 500}
_MODELS = {
    "flexible": SETTING | {"model": "flexible"},
    "plain": {"chains": 1, "burn_in": 1000, "draws": 1000},
}
_TIMES = 100
_ROWS = (2000, 5000, 10_000)


def _data_folder() -> Path:
    if "BENCHMARK_DATA" not in os.environ:
        raise SystemExit("Name the folder of data sets: make benchmarks BENCHMARK_DATA=DIR ...")
    return Path(os.environ["BENCHMARK_DATA"])


def _parts(frame: pd.DataFrame) -> tuple[pd.DataFrame, Any]:
    y = np.rec.fromarrays([frame.status == 1, frame.time], names="event,time")
    return frame.drop(columns=["time", "status", "fold"]), y


def _integrated(train: Outcome, test: Outcome, times: Array, risks: Array) -> float:
    return float(np.trapezoid(brier_scores(test, times, risks, train), times) / np.ptp(times))


def score_data_set(frame: pd.DataFrame, options: dict[str, Any]) -> dict[str, float]:
    """Average over the folds. The Brier score runs over the test times to their 80th percentile."""
    rows = []
    for fold in sorted(frame.fold.unique()):
        (X, y), (X_new, y_new) = (
            _parts(frame[frame.fold != fold]),
            _parts(frame[frame.fold == fold]),
        )
        model = RiAFTBART(random_state=1, **options).fit(X, y)
        train, test = (Outcome.from_times(own.time.astype(float), own.event) for own in (y, y_new))
        times = np.unique(test.time[test.time <= np.quantile(test.time, 0.8)])
        times = times[np.unique(np.linspace(0, times.size - 1, _TIMES).astype(int))]
        everyone = np.zeros(train.size, int)
        alike = np.array([observed_risks(train, time, everyone, 1) for time in times]).T
        risks = 1 - model.predict_survival(X_new, times)
        briers = (_integrated(train, test, times, own) for own in (risks, alike))
        rows.append([model.score(X_new, y_new), *briers])
    concordance, brier, without_model = np.mean(rows, axis=0)
    return {"concordance": concordance, "skill": 1 - brier / without_model}


def measure(folder: Path) -> list[dict[str, Any]]:
    """Compare with the study's best learners. The setting was chosen on the first of each two."""
    data, kept = _data_folder(), folder / "prediction-by-data-set.json"
    names = sorted((p.name.removesuffix(".csv.gz") for p in data.glob("*.csv.gz")), key=str.lower)
    found = json.loads(kept.read_text()) if kept.exists() else []
    for name in names:
        for learner, options in _MODELS.items():
            unit = {"data": name, "learner": learner, "options": options}
            if not any(unit.items() <= row.items() for row in found):
                found.append(unit | score_data_set(pd.read_csv(data / f"{name}.csv.gz"), options))
                kept.write_text(json.dumps(found))
    theirs = pd.read_csv(data / "scores.csv").rename(columns={"harrell_c": "concordance"})
    alone = theirs[theirs.learner == "KM"].set_index("data").isbs
    theirs["skill"] = 1 - theirs.isbs / theirs.data.map(alone)
    ours = pd.DataFrame(row for row in found if row["options"] == _MODELS[row["learner"]])
    scores, measures = pd.concat([ours, theirs[theirs.data.isin(names)]]), ["concordance", "skill"]
    halves = {"": names, ", chosen on": names[::2], ", other half": names[1::2]}
    table = pd.concat(
        scores[scores.data.isin(own)].groupby("learner")[measures].mean().add_suffix(half).T
        for half, own in halves.items()
    ).T
    best = table.drop(list(_MODELS))[measures].idxmax()
    shown = table.loc[list(dict.fromkeys([*_MODELS, *best, "CPH"]))]
    return [{"learner": name, **row} for name, row in shown.to_dict("index").items()]


def measure_speed(folder: Path) -> list[dict[str, Any]]:
    """Time a fit and 1,000 patients' curves on one core, with the peers at their defaults."""
    from sksurv.ensemble import GradientBoostingSurvivalAnalysis, RandomSurvivalForest

    frame = pd.read_csv(_data_folder() / "nafld1.csv.gz").sample(frac=1, random_state=1)
    X, y = _parts(pd.get_dummies(frame, drop_first=True))  # the peers take only numbers
    learners = {
        "flexible": RiAFTBART(**_MODELS["flexible"]),
        "flexible, default sizes": RiAFTBART(model="flexible"),
        "random survival forest": RandomSurvivalForest(),
        "gradient boosting": GradientBoostingSurvivalAnalysis(),
    }

    def run(learner: Any, count: int) -> None:
        learner.fit(X[:count], y[:count]).predict_survival_function(X[-1000:], return_array=True)

    run(learners["flexible"], 200)  # loads the kernels
    return [
        {"rows": n} | {name: seconds(lambda: run(own, n)) for name, own in learners.items()}  # noqa: B023
        for n in _ROWS
    ]
