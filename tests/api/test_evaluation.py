"""`evaluate` and explanations, on the model of the whole analysis."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sksurv.metrics import concordance_index_censored

from riaft_dist import InputError, evaluate, load_result, predict
from riaft_dist.cli import main
from tests.cohorts import SIGMA, mean_log_time, trial
from tests.runs import mlflow_client

NEW = trial(900, seed=5)


def overall(scores):
    return scores.table[scores.table.cluster.isna()].set_index("measure")


def test_it_scores_what_predict_gives_under_each_patients_own_arm(whole, store):
    frame = trial(900, gaps=True, seed=5).replace({"site": {"west": "<b>west</b>"}})
    scores = evaluate(whole.out, frame, out="scores", tracking_uri=store)
    rows = predict(whole, frame).query("scale == 'survival' and reference.isna()")
    own = rows[rows.treatment.to_numpy() == frame.drug.to_numpy()[rows.row]].estimate.to_numpy()
    found, expected = overall(scores), concordance_index_censored(frame.died == 1, frame.days, -own)
    assert found.estimate["harrell_c"] == pytest.approx(expected[0], abs=1e-4)
    by_site = scores.table.query("measure == 'observed_over_expected'").set_index("cluster")
    assert by_site.upper["<b>west</b>"] < 1  # the best site, which the model takes for a new one
    assert by_site.lower["east"] < 1 < by_site.upper["east"]
    assert scores.tables["calibration"].n.sum() == 900

    page = Path("scores/report.html").read_text("utf-8")
    assert "&lt;b&gt;west" in page and page.count("<figure") == 3
    assert main(["report", "scores"]) == 0 and Path("scores/report.html").read_text("utf-8") == page
    pd.testing.assert_frame_equal(load_result("scores").table, scores.table)
    run = mlflow_client(store).get_run(scores.summary["mlflow_run_id"])
    assert run.data.metrics["uno_c"] == found.estimate["uno_c"]


def test_one_arm_in_one_hospital_with_other_names_and_a_shorter_life(whole, store, capsys):
    frame = NEW.query("drug == 'placebo' and site == 'south'").rename(columns={"days": "t"})
    frame.assign(t=frame.t / 2).to_csv("other.csv", index=False)
    assert (
        main(["evaluate", str(whole.out), "other.csv", "--time", "t", "--tracking-uri", store]) == 0
    )
    assert "its risks are too low" in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (NEW.drop(columns="drug"), "--treatment must name"),
        (NEW.replace({"drug": {"low": "high"}}), "'high' in .* rows, but the model knows only"),
        (NEW.drop(columns="age"), "needs the column 'age'"),
        (NEW.assign(days=NEW.days / 30), "No patient was followed until the horizon"),
        (NEW.assign(days=NEW.days * 300), "0 events by the horizon"),
    ],
)
def test_wrong_input_names_its_cause(whole, store, frame, message):
    with pytest.raises(InputError, match=message):
        evaluate(whole, frame, tracking_uri=store)


def test_shares_add_up_and_go_to_what_matters(whole, store):
    patient = {"site": "east", "age": 80, "sex": "f", "stage": "late", "noise": 2, "coin": 1}
    patients = pd.DataFrame([patient, patient | {"sex": "m", "site": "new", "age": None}])
    table = predict(whole, patients, explain=True)
    totals = table.groupby(["row", "treatment", "reference", "scale"], dropna=False, sort=False)
    np.testing.assert_allclose(
        totals.share.sum() + totals.cohort_mean.first(), predict(whole, patients).estimate
    )

    placebo = table.query("treatment == 'placebo' and reference.isna() and row == 0")
    shares = placebo.query("scale == 'log_time'").set_index("variable").share
    expected = {"age": -0.8, "sex": 0, "stage": -0.6, "noise": 0, "coin": 0, "site": 0}
    assert shares.to_dict() == pytest.approx(expected, abs=0.17)
    truth = stats.norm.sf(np.log(60), mean_log_time(trial(1200), "placebo"), SIGMA).mean()
    assert placebo.query("scale == 'survival'").cohort_mean.iloc[0] == pytest.approx(
        truth, abs=0.03
    )
    effect = table.query("treatment == 'new' and reference == 'placebo' and scale == 'log_time'")
    assert effect.query("variable == 'sex'").share.tolist() == pytest.approx([0.5, -0.5], abs=0.15)
