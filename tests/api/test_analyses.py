"""The Python interface in whole runs: their files, their settings and their record in MLflow."""

import json
from pathlib import Path

import pandas as pd
import pytest
import ray

from riaft_dist import InputError, analyze, estimate_effects, select_variables
from riaft_dist.base.allocation import affordable_workers
from tests.cohorts import ROLES, trial
from tests.fits import fit
from tests.runs import client_of, mlflow_client

SMALL = ROLES | {"bootstraps": 3, "permutations": 19, "burn_in": 100, "draws": 150, "trees": 30}
TABLES = ("selection", "ate", "iste", "clusters", "subgroups", "draws")


@pytest.fixture(autouse=True)
def tracked(store, isolated, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", store)


def test_it_selects_what_matters(whole):
    """In this sample, even the true model's test of `noise` has a p-value just below 0.05."""
    table = whole.selection.set_index("variable")
    assert set(table.index[table.p_adjusted < 0.01]) == {"age", "stage", "sex"}
    assert set(table.index[table.predictive]) == {"age", "stage", "sex"}
    assert set(whole.selected) - {"noise"} == {"age", "stage", "sex"}
    assert set(whole.selection.variable) == {"age", "stage", "sex", "noise", "coin"}


def test_a_failing_report_costs_no_table(monkeypatch):
    monkeypatch.setattr("riaft_dist.report.page.as_svg", lambda _: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        estimate_effects(trial(200), **SMALL, model="plain", out="out")
    assert len(pd.read_csv("out/ate.csv")) == 18


def test_the_files_hold_the_tables(whole):
    for name in ("selection", "ate", "clusters", "subgroups"):
        stored = pd.read_csv(whole.out / f"{name}.csv")
        pd.testing.assert_frame_equal(stored, getattr(whole, name), check_dtype=False)
    pd.testing.assert_frame_equal(pd.read_parquet(whole.out / "iste.parquet"), whole.iste)
    summary = json.loads((whole.out / "summary.json").read_text())
    assert summary == whole.summary
    counts = [summary[key] for key in ("format_version", "rows_read", "rows_used", "clusters")]
    assert counts == [4, 1200, 1199, 4] and "1 row with no time" in summary["warnings"][0]
    assert "new vs placebo" in str(whole) and "mlflow ui --backend-store-uri" in str(whole)


def test_mlflow_has_the_run_but_no_patient(whole):
    client = client_of(whole)
    run = client.get_run(whole.summary["mlflow_run_id"])
    params, metrics = run.data.params, run.data.metrics
    assert run.info.status == "FINISHED"
    assert (params["permutations"], params["version.ray"]) == ("39", ray.__version__)
    assert params["data_fingerprint"] == whole.summary["data_fingerprint"]
    assert metrics["ate.log_time.low_vs_placebo"] == whole.ate.estimate[0]
    assert (metrics["selected"], metrics["predictive"]) == (len(whole.selected), 3)
    assert metrics["seconds.selection"] > 0
    files = {file.path for file in client.list_artifacts(run.info.run_id)}
    unlogged = {"iste.parquet", "propensity.parquet", "model.npz"}
    assert files == {path.name for path in whole.out.iterdir()} - unlogged | {"model"}
    assert len(client.list_artifacts(run.info.run_id, "figures")) == len(whole.figures)


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["default", "paper"])
def test_one_worker_and_two_give_identical_tables(preset):
    frame = trial(900, gaps=True)
    options = SMALL | {"preset": preset, "executor": "ray"}
    one, two = (analyze(frame, **options, max_workers=n) for n in (1, 2))
    assert one.summary["workers"] == 1
    assert two.summary["workers"] == min(2, affordable_workers())
    for name in TABLES:
        pd.testing.assert_frame_equal(getattr(one, name), getattr(two, name), check_exact=True)
    adjusted = one.selected if preset == "paper" else one.selection.variable
    assert set(one.summary["posterior"]["adjusted_for"]) == set(adjusted)
    assert len(one.iste) == 900 * 3 * 3 and list(Path().iterdir()) == []


def test_stored_settings_repeat_a_run_and_another_seed_does_not():
    first = select_variables(trial(), **SMALL | {"treatment": None, "bootstraps": 1}, chains=1)
    Path("again.yaml").write_text(json.dumps(first.summary["settings"]))
    assert first.ate is None and "drug" in set(first.selection.variable)
    assert select_variables(trial(), config="again.yaml").selection.equals(first.selection)
    other = fit(trial(), "select", config="again.yaml", treatment=None, seed=2)
    assert not other.selection.equals(first.selection)


def test_effects_with_no_cluster_no_covariate_and_awkward_labels(store):
    frame = trial()[["days", "died", "drug"]].replace({"new": "<b>=1/2 µg", "low": "<b>+1/2 µg"})
    result = estimate_effects(frame, **SMALL | {"cluster": None}, log_patient_rows=True, out="a b")
    assert result.selection is None and result.clusters.empty
    assert "<b>=1/2 µg" in set(pd.read_csv("a b/ate.csv").treatment)
    files = mlflow_client(store).list_artifacts(result.summary["mlflow_run_id"])
    assert "iste.parquet" in {file.path for file in files}


def test_an_unusable_store_is_wrong_input():
    with pytest.raises(InputError, match="Cannot log to MLflow"):
        estimate_effects(trial(), **SMALL, tracking_uri="nonsense://store")


def test_the_runs_page_in_mlflow_tells_the_finding_and_names_its_data_and_model(two_arms):
    client = client_of(two_arms)
    run = client.get_run(two_arms.summary["mlflow_run_id"])
    assert "Patients do better with new" in run.data.tags["mlflow.note.content"]
    assert run.data.tags["mlflow.source.name"] == "riaft effects"
    (data,), (model,) = run.inputs.dataset_inputs, run.outputs.model_outputs
    assert two_arms.summary["data_fingerprint"].startswith(data.dataset.digest)
    assert client.get_logged_model(model.model_id).status == "READY"
    assert run.data.metrics["cox_adjusted.hazard_ratio.new_vs_placebo"] < 1
