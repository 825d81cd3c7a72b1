"""The Python interface on real Ray, miceforest and MLflow."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import ray
from scipy import stats

from riaft_dist import InputError, analyze, estimate_effects, select_variables
from riaft_dist.distributed.runtime import ray_session
from tests.cohorts import ROLES, SIGMA, SITE_EFFECTS, mean_log_time, trial
from tests.runs import mlflow_client

SMALL = ROLES | {"bootstraps": 3, "permutations": 19, "burn_in": 100, "draws": 150, "trees": 30}
TABLES = ("selection", "ate", "iste", "clusters")


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    """One Ray and one MLflow store for the module."""
    with ray_session("local", None):
        yield f"sqlite:///{tmp_path_factory.mktemp('store')}/runs.db"


@pytest.fixture(autouse=True)
def tracked(store, isolated, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", store)


@pytest.fixture(scope="module")
def whole(store, tmp_path_factory):
    frame = trial(1200, gaps=True)
    frame.loc[4, "days"] = None
    out = tmp_path_factory.mktemp("whole")
    return analyze(
        frame, **ROLES, bootstraps=4, permutations=39, horizon=60, out=out, tracking_uri=store
    )


def test_it_selects_what_matters(whole):
    assert set(whole.selected) == {"age", "stage", "sex"}
    assert set(whole.selection.variable) == {"age", "stage", "sex", "noise", "coin"}
    assert ray.is_initialized()  # the caller's own connection


def test_average_effects_are_near_the_truth_despite_confounding(whole):
    full = trial(1200).drop(4)
    for row in whole.ate.itertuples():
        patients = full if row.estimand == "ate" else full[full.drug == row.treatment]
        means = np.array([mean_log_time(patients, arm) for arm in (row.treatment, row.reference)])
        days = np.arange(0.25, 60, 0.5)[:, None, None]
        by_arm = {
            "log_time": means,
            "survival": stats.norm.sf(np.log(60), means, SIGMA),
            "rmst": stats.norm.sf(np.log(days), means, SIGMA).sum(0) / 2,
        }[row.scale]
        width = row.upper - row.lower
        assert 0 < width < {"log_time": 0.3, "survival": 0.15, "rmst": 7}[row.scale]
        assert abs(row.estimate - (by_arm[0] - by_arm[1]).mean()) < 0.8 * width, row
    pairs = whole.ate[["treatment", "reference"]].drop_duplicates().to_numpy().tolist()
    assert pairs == [["low", "placebo"], ["new", "placebo"], ["new", "low"]]


def test_individual_effects_belong_to_their_rows(whole):
    iste = whole.iste.query("treatment == 'new' and reference == 'placebo' and scale == 'log_time'")
    assert list(iste.row) == [row for row in range(1200) if row != 4]
    truth = (trial(1200).sex == "f").to_numpy()[iste.row]
    assert np.abs(iste.estimate - truth).mean() < 0.2
    assert ((iste.lower < truth) & (truth < iste.upper)).mean() > 0.85
    means = whole.iste.groupby(["treatment", "reference", "scale"], sort=False).estimate.mean()
    np.testing.assert_allclose(means, whole.ate.query("estimand == 'ate'").estimate, atol=1e-9)


def test_cluster_effects(whole):
    clusters = whole.clusters.set_index("cluster")
    assert np.ptp(clusters.estimate - pd.Series(SITE_EFFECTS)) < 0.2
    assert clusters.n.to_dict() == trial(1200).drop(4).site.value_counts().to_dict()


def test_the_files_hold_the_tables(whole):
    for name in ("selection", "ate", "clusters"):
        pd.testing.assert_frame_equal(pd.read_csv(whole.out / f"{name}.csv"), getattr(whole, name))
    pd.testing.assert_frame_equal(pd.read_parquet(whole.out / "iste.parquet"), whole.iste)
    summary = json.loads((whole.out / "summary.json").read_text())
    assert summary == whole.summary
    counts = [summary[key] for key in ("format_version", "rows_read", "rows_used", "clusters")]
    assert counts == [1, 1200, 1199, 4] and "1 row with no time" in summary["warnings"][0]
    assert "new vs placebo" in str(whole) and "mlflow ui --backend-store-uri" in str(whole)


def test_mlflow_has_the_run_but_no_patient(whole, store):
    client = mlflow_client(store)
    run = client.get_run(whole.summary["mlflow_run_id"])
    params, metrics = run.data.params, run.data.metrics
    assert run.info.status == "FINISHED"
    assert (params["permutations"], params["version.ray"]) == ("39", ray.__version__)
    assert params["data_fingerprint"] == whole.summary["data_fingerprint"]
    assert metrics["ate.log_time.low_vs_placebo"] == whole.ate.estimate[0]
    assert metrics["selected"] == 3 and metrics["seconds.selection"] > 0
    files = {file.path for file in client.list_artifacts(run.info.run_id)}
    assert files == {"summary.json", "selection.csv", "ate.csv", "clusters.csv"}


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_one_worker_and_two_give_identical_tables(preset):
    frame = trial(900, gaps=True)
    one, two = (analyze(frame, **SMALL, preset=preset, max_workers=n) for n in (1, 2))
    assert one.summary["workers"] == 1
    assert two.summary["workers"] == min(2, ray.cluster_resources()["CPU"])
    for name in TABLES:
        pd.testing.assert_frame_equal(getattr(one, name), getattr(two, name), check_exact=True)
    adjusted = one.selected if preset == "paper" else one.selection.variable
    assert set(one.summary["posterior"]["adjusted_for"]) == set(adjusted)
    assert len(one.iste) == 900 * 3 * 3 and list(Path().iterdir()) == []


def test_stored_settings_repeat_a_run_and_another_seed_does_not():
    first = select_variables(trial(), **SMALL | {"treatment": None, "bootstraps": None})
    Path("again.yaml").write_text(json.dumps(first.summary["settings"]))
    assert first.ate is None and "drug" in set(first.selection.variable)
    assert select_variables(trial(), config="again.yaml").selection.equals(first.selection)
    assert not select_variables(trial(), config="again.yaml", seed=2).selection.equals(
        first.selection
    )


def test_effects_with_no_cluster_no_covariate_and_awkward_labels(store):
    frame = trial()[["days", "died", "drug"]].replace({"new": "<b>=1/2 µg", "low": "<b>+1/2 µg"})
    result = estimate_effects(frame, **SMALL | {"cluster": None}, log_patient_rows=True, out="a b")
    assert result.selection is None and result.clusters.empty
    assert "<b>=1/2 µg" in set(pd.read_csv("a b/ate.csv").treatment)
    files = mlflow_client(store).list_artifacts(result.summary["mlflow_run_id"])
    assert "iste.parquet" in {file.path for file in files}


def test_a_failed_run_is_marked(store, monkeypatch):
    def fail(*_):
        raise OSError("disk full")

    monkeypatch.setattr("riaft_dist.analysis.write_results", fail)
    with pytest.raises(OSError, match="disk full"):
        estimate_effects(trial(), **SMALL, experiment="failing", out="out")
    client = mlflow_client(store)
    (run,) = client.search_runs([client.get_experiment_by_name("failing").experiment_id])
    assert run.info.status == "FAILED"


def test_a_folder_filled_during_the_run_is_left_alone(monkeypatch):
    def intrude(_self, text):
        Path("out/ate.csv").write_text("another run's")

    monkeypatch.setattr("riaft_dist.progress.Progress.say", intrude)
    result = estimate_effects(trial(), **SMALL, out="out")
    assert Path("out/ate.csv").read_text() == "another run's"
    assert len(pd.read_csv(result.out / "ate.csv")) == 18


def test_an_unusable_store_is_wrong_input():
    with pytest.raises(InputError, match="Cannot log to MLflow"):
        estimate_effects(trial(), **SMALL, tracking_uri="nonsense://store")
