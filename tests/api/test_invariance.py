"""The same patients, written down in another way, give the same conclusions."""

from pathlib import Path

import numpy as np
import pandas as pd

from riaft_dist import estimate_effects, predict
from tests.cohorts import ROLES, trial
from tests.fits import fit
from tests.truth import assert_recovers, true_effect

FRAME = trial(800)
LIMITS = ["estimate", "lower", "upper"]
SIZES = {"permutations": 19, "chains": 2, "burn_in": 300, "draws": 500}


def own_effects(result):
    chosen = "scale == 'log_time' and treatment == 'new' and reference == 'placebo'"
    return result.iste.query(chosen).set_index("row").estimate.sort_index().to_numpy()


def test_shuffled_rows_in_months():
    in_days = fit(FRAME, "analyze", **SIZES, horizon=60)
    shuffled = FRAME.sample(frac=1, random_state=0)
    months = shuffled.assign(days=shuffled.days / 30)
    other = fit(months, "analyze", **SIZES, horizon=2)
    assert set(other.selected) == set(in_days.selected) == {"age", "stage", "sex"}
    rescaled = other.ate[LIMITS].mul(np.where(other.ate.scale == "rmst", 30, 1), axis=0)
    for row, (estimate, lower, upper) in zip(
        in_days.ate.itertuples(), rescaled.values, strict=True
    ):
        truth = true_effect(FRAME, row.treatment, row.reference, row.scale, estimand=row.estimand)
        assert_recovers(row, truth)
        assert abs(estimate - row.estimate) < truth.error / 2
        assert abs((upper - lower) - (row.upper - row.lower)) < truth.error
    # Women gain 1 and men nothing, so a wrong `row` would be out by about 0.5.
    assert np.abs(own_effects(other) - own_effects(in_days)[shuffled.index]).mean() < 0.05


def test_dates_and_missing_codes_from_the_file_to_a_prediction(store):
    frame, entry = trial(300, gaps=True), pd.Timestamp("2020-03-25")
    last = entry + pd.to_timedelta(np.ceil(frame.days), unit="D")
    table = frame.assign(entry="25.03.2020", last=last.dt.strftime("%d.%m.%Y"))
    table.drop(columns="days").fillna({"age": 999}).to_excel("trial.xlsx", index=False)
    options = ROLES | SIZES | {"time": None, "start": "entry", "end": "last", "missing": "age=999"}
    options |= {"bootstraps": 2, "chains": 1, "burn_in": 50, "draws": 50, "model": "plain"}
    result = estimate_effects("trial.xlsx", **options, out="out", tracking_uri=store)
    assert result.summary["missing"]["age"] == frame.age.isna().sum()
    assert "in days from" in Path("out/report.html").read_text()
    new = frame.dropna().head(1)
    assert predict("out", new.assign(age=999)).equals(predict("out", new.assign(age=np.nan)))
