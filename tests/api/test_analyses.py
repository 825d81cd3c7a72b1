"""The Python interface on real Ray, miceforest and MLflow."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import ray
from scipy import stats

from riaft_dist import InputError, analyze, estimate_effects, select_variables
from riaft_dist.base.allocation import affordable_workers
from tests.cohorts import ROLES, SIGMA, SITE_EFFECTS, mean_log_time, trial
from tests.runs import mlflow_client

SMALL = ROLES | {"bootstraps": 3, "permutations": 19, "burn_in": 100, "draws": 150, "trees": 30}
TABLES = ("selection", "ate", "iste", "clusters", "subgroups", "draws")


@pytest.fixture(autouse=True)
def tracked(store, isolated, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", store)


def test_it_selects_what_matters(whole):
    assert set(whole.selected) == {"age", "stage", "sex"}
    assert set(whole.selection.variable) == {"age", "stage", "sex", "noise", "coin"}
    assert not ray.is_initialized()  # the private one has ended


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
    own = whole.ate.query("estimand == 'ate'").model_estimate
    np.testing.assert_allclose(means, own, atol=1e-5)


def test_subgroups_name_the_modifier(whole):
    table = whole.subgroups
    everyone = table[table.rule == "all patients"]
    assert table.rule[0] == "all patients" and set(everyone.n) == {1199}
    limits = ["estimate", "lower", "upper"]
    np.testing.assert_allclose(everyone[limits], whole.ate.query("estimand == 'ate'")[limits])

    new = "treatment == 'new' and reference == 'placebo' and scale == 'log_time'"
    nodes, iste = table.query(new).set_index("rule"), whole.iste.query(new)
    women = (trial(1200).sex == "f").to_numpy()[iste.row]
    assert nodes.n["sex = f"] == women.sum() and nodes.n[nodes.leaf].sum() == 1199
    assert nodes.estimate["sex = f"] == pytest.approx(iste.estimate[women].mean())
    assert nodes.lower["sex = f"] < 1 < nodes.upper["sex = f"]
    # Draws are averaged first, so a subgroup is known better than its patients are.
    assert nodes.lower["sex = f"] > iste.lower[women].mean()


def test_a_sound_fit_passes_its_checks_and_a_poor_one_is_warned_of(whole):
    assert whole.summary["diagnostics"]["warnings"] == []
    traces = whole.posterior(3)
    assert (
        traces["sigma"].shape == (2, 250) and (traces["sigma"][1] == whole.draws.sigma[-250:]).all()
    )
    pooled = whole.draws[1::2]
    assert pooled["ate: new vs placebo"].mean() == pytest.approx(whole.ate.estimate[6])

    frame = trial(2000)
    frame["drug"] = frame.drug.mask(frame.stage == "late", "low")
    early = np.random.default_rng(0).random(2000) < 0.3
    frame = frame.assign(days=np.where(early, frame.days / 50, 400), died=early)
    poor = estimate_effects(
        frame, **SMALL | {"burn_in": 0, "draws": 40}, horizon=900, model="plain"
    )
    for part in ("beyond the longest", "not mixed", "differs from Kaplan-Meier", "common support"):
        assert part in " ".join(poor.warnings)


@pytest.mark.slow
def test_a_treatment_crowded_out_by_covariates_is_warned_of():
    frame = trial(200).join(pd.DataFrame(np.random.default_rng(0).normal(size=(200, 150))))
    result = estimate_effects(frame, **SMALL | {"bootstraps": None}, model="plain")
    assert any("raise --trees" in warning for warning in result.warnings)


def test_a_failing_report_costs_no_table(monkeypatch):
    monkeypatch.setattr("riaft_dist.report.page.as_svg", lambda _: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        estimate_effects(trial(), **SMALL, out="out")
    assert len(pd.read_csv("out/ate.csv")) == 18


def test_cluster_effects(whole):
    clusters = whole.clusters.set_index("cluster")
    assert np.ptp(clusters.estimate - pd.Series(SITE_EFFECTS)) < 0.2
    assert clusters.n.to_dict() == trial(1200).drop(4).site.value_counts().to_dict()


def test_the_files_hold_the_tables(whole):
    for name in ("selection", "ate", "clusters", "subgroups"):
        stored = pd.read_csv(whole.out / f"{name}.csv")
        pd.testing.assert_frame_equal(stored, getattr(whole, name), check_dtype=False)
    pd.testing.assert_frame_equal(pd.read_parquet(whole.out / "iste.parquet"), whole.iste)
    summary = json.loads((whole.out / "summary.json").read_text())
    assert summary == whole.summary
    counts = [summary[key] for key in ("format_version", "rows_read", "rows_used", "clusters")]
    assert counts == [2, 1200, 1199, 4] and "1 row with no time" in summary["warnings"][0]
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
    assert files == {path.name for path in whole.out.iterdir()} - {"iste.parquet", "model.npz"} | {
        "model"
    }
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


def test_an_unusable_store_is_wrong_input():
    with pytest.raises(InputError, match="Cannot log to MLflow"):
        estimate_effects(trial(), **SMALL, tracking_uri="nonsense://store")
