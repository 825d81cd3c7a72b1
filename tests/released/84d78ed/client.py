"""A user's program, written against release 84d78ed. It must keep running, and is never edited.

It uses every exported name, method, command and flag, in the folder in which it is started. It
checks only what that release documented: no figure that a corrected method could move, and no
refusal that a later release could lift.
"""

import contextlib
import dataclasses
import io
import json
import os
import pickle
from importlib.metadata import entry_points
from pathlib import Path

import numpy as np
import pandas as pd

os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"

import mlflow
from sklearn import config_context
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sksurv.metrics import (
    as_concordance_index_ipcw_scorer,
    as_cumulative_dynamic_auc_scorer,
    as_integrated_brier_score_scorer,
    concordance_index_censored,
)

import riaft_dist
from riaft_dist import (
    InputError,
    Result,
    RiAFTBART,
    Scores,
    analyze,
    check,
    estimate_effects,
    evaluate,
    load_result,
    log_run,
    predict,
    select_variables,
    sensitivity,
    study,
    validate,
)
from riaft_dist.cli import main

STORE = os.environ.get("MLFLOW_TRACKING_URI") or "sqlite:///client.db"
ROLES = {"time": "days", "event": "died", "cluster": "hospital", "treatment": "drug"}
SIZES = {"bootstraps": 2, "permutations": 19, "chains": 1, "trees": 10, "burn_in": 30, "draws": 40}
RECORD = {"tracking_uri": STORE, "experiment": "client", "quiet": True}
RUN = RECORD | {"executor": "process", "max_workers": 1}
SMALL = ROLES | SIZES | RUN | {"covariates": ["age", "sex"]}
INTERVAL = ["estimate", "lower", "upper"]
PAIR = ["treatment", "reference"]
COLUMNS = {
    "selection": [
        *("variable", "importance", "vip", "p_value", "p_adjusted", "frequency", "selected"),
        *("level", "q_value", "group", "group_p_adjusted", "as_group"),
    ],
    "dependence": ["variable", "value", "scale", *INTERVAL],
    "ate": [*PAIR, "estimand", "scale", *INTERVAL, "model_estimate", "model_lower", "model_upper"],
    "curves": [*PAIR, "scale", "time", *INTERVAL],
    "balance": ["variable", "level", *PAIR, "before", "after"],
    "classical": ["method", *PAIR, "scale", *INTERVAL, "p_value", "p_proportional"],
    "strata": ["variable", "level", *PAIR, "scale", "n", "events", *INTERVAL, "p_interaction"],
    "targeting": ["quantity", "scale", "n", *INTERVAL, "p_value"],
    "iste": ["row", *PAIR, "scale", *INTERVAL],
    "clusters": ["cluster", "n", *INTERVAL],
    "subgroups": [*PAIR, "scale", "rule", "n", *INTERVAL, "leaf"],
    "draws": ["imputation", "chain", "draw", "sigma", "cluster_sd"],
    "cluster_effects": ["variable", *PAIR, "cluster", "n", *INTERVAL],
    "heterogeneity": ["variable", *PAIR, "quantity", *INTERVAL],
    "sensitivity": ["scenario", *PAIR, "strength", "scale", *INTERVAL, "conclusion"],
    "tipping_points": [*PAIR, "conclusion", "limit", "strength", "time_ratio"],
}
SUMMARY = """
    format_version files revisions name command settings fits rows_read rows_used events clusters
    covariates reading missing arms selected warnings tested_between_clusters slopes dependence
    targeting cox_clusters posterior subgroups diagnostics versions data_fingerprint run_key executor
    seconds workers worker_seconds nodes cpus calls calls_redone mlflow_run_id mlflow_ui mlflow_page
"""
FILE = {"sheet": None, "missing": ["age=999"], "decimal": "point", "encoding": "utf-8"}
FILE |= {"as_written": "stage"}
ROWS = {"event_value": 1, "blank_event": "censored", "id": "patient", "where": "consent=yes"}
ROWS |= dict.fromkeys(["start", "end", "date_order"])
DATA = {
    **ROLES,
    **FILE,
    **ROWS,
    **dict.fromkeys(["competing", "entry", "time_lower"]),
    "event_is": "bad",
    "time_unit": "days",
    "covariates": ["age", "sex", "stage"],
    "exclude": [],
    "categorical": [],
}
EVERY_OPTION = {
    **DATA,
    **SIZES,
    **RUN,
    **dict.fromkeys(["address", "config", "confounding", "landmark", "pi"]),
    **dict.fromkeys(["replicates", "patients", "folds", "fold_by", "comparators"]),
    "preset": "default",
    "seed": 2,
    "alpha": 0.2,
    "control": "fdr",
    "null": "conditional",
    "importance": "contribution",
    "permute": "within-cluster",
    "selection_rows": "original",
    "selection_imputer": "blind",
    "threshold": "max-t",
    "decision": "pooled",
    "reference": "placebo",
    "horizon": 60,
    "model": "flexible",
    "adjust": "all",
    "effects_rows": "original",
    "subgroup_scale": "survival",
    "by": ["sex", "age=50:65"],
    "targeting": True,
    "random_slopes": True,
    "slope_covariates": ["age"],
    "out": Path("whole"),
    "overwrite": True,
    "worker_timeout": 300,
    "log_patient_rows": True,
    "dry_run": False,
}


def flags(**options):
    words = []
    for name, value in options.items():
        if value is None or value == []:
            continue
        flag = name.replace("_", "-")
        if isinstance(value, bool):
            words.append(f"--{flag}" if value else f"--no-{flag}")
        else:
            words += [f"--{flag}", ",".join(value) if isinstance(value, list) else str(value)]
    return words


def riaft(*words, status=0, **options):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        try:
            found = main([*words, *flags(**options)])
        except SystemExit as ending:  # as after --help
            found = ending.code
    assert found == status, words
    return printed.getvalue()


def has_tables(result, *names):
    assert isinstance(result, Result)
    for name in names:
        table = getattr(result, name)
        assert len(table) and set(COLUMNS[name]) <= set(table), name


def has_files(folder, *names):
    assert {"summary.json", *names} <= {path.name for path in Path(folder).iterdir()}


def patients(count, seed):
    """Age predicts the time strongly, and the new drug helps women."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "patient": [f"P{number}" for number in range(count)],
            "consent": ["no"] + ["yes"] * (count - 1),
            "hospital": rng.choice(["H1", "H2", "H3", "H4"], count),
            "drug": rng.choice(["new", "placebo"], count),
            "age": rng.normal(60, 12, count).round(1),
            "sex": rng.choice(["f", "m"], count),
            "stage": rng.choice(["I", "II", "III"], count),
        }
    )
    helped = (frame.drug == "new") & (frame.sex == "f")
    time = np.exp(rng.normal(4 - 0.07 * (frame.age - 60) + 0.6 * helped, 0.4))
    limit = rng.uniform(40, 250, count)
    frame["days"] = np.minimum(time, limit).round(1)
    frame["died"] = (time <= limit).astype(int)
    frame.loc[5:14, "stage"] = None
    return frame


def the_package():
    assert isinstance(riaft_dist.__version__, str) and issubclass(InputError, ValueError)
    assert all(getattr(riaft_dist, name) for name in riaft_dist.__all__)
    (script,) = entry_points(group="console_scripts", name="riaft")
    assert script.load() is main
    assert riaft_dist.__version__ in riaft("--version")
    assert "--targeting" in riaft("analyze", "--help") and "targeting" in analyze.__doc__


def the_whole_analysis(frame):
    result = analyze("trial.csv", **EVERY_OPTION)
    has_tables(result, *COLUMNS.keys() - {"sensitivity", "tipping_points"})
    assert result.sensitivity is None and result.out == Path("whole")
    assert "id" in result.iste and set(result.strata.variable) == {"sex", "age"}
    assert set(SUMMARY.split()) <= set(result.summary)
    assert json.loads(Path("whole/summary.json").read_text("utf-8")) == result.summary
    assert result.summary["rows_used"] == len(frame) - 1 and result.summary["left_out"]
    assert result.summary["executor"] == "process"
    assert {"convergence", "calibration", "overlap", "crowding", "weights", "warnings"} <= set(
        result.summary["diagnostics"]
    )
    assert {"name", "characteristics", "kaplan_meier", "null_band", "fitted", "overlap"} <= set(
        json.loads(Path("whole/details.json").read_text("utf-8"))
    )
    assert result.selected == list(result.selection.variable[result.selection.selected])
    assert isinstance(result.warnings, list) and "new vs placebo" in str(result)
    assert result.posterior(imputation=1)["sigma"].shape[0] == 1
    assert {"kaplan_meier", "importance", "effects", "fit"} <= set(result.figures)
    result.plot(name="effects").savefig("effects.svg")
    assert pickle.loads(pickle.dumps(result)).curves.equals(result.curves)
    assert Result(result.summary, result.selection).selected == result.selected
    assert dataclasses.replace(result, out=None).ate is result.ate

    loaded = load_result(path="whole")
    assert loaded.summary == result.summary and loaded.figures == result.figures
    pd.testing.assert_frame_equal(loaded.ate, result.ate, check_dtype=False, atol=1e-5)

    Path("again.yaml").write_text(json.dumps(result.summary["settings"] | {"out": None}))
    selection = select_variables(data=frame, config="again.yaml")
    assert selection.ate is None and selection.selection.equals(result.selection)
    return result


def other_outcomes_and_confounding(frame):
    lower = (frame.days // 10 * 10).where(frame.died == 1)
    visits = frame.assign(
        after=lower,
        days=(lower + 10).fillna(frame.days),
        entered=np.where((frame.index % 2 == 0) & (frame.days > 20), 5.0, 0.0),
        died=np.where(frame.died == 0, "none", np.where(frame.index % 4, "relapse", "death")),
    )
    outcome = {"event_value": "relapse", "competing": ["death"], "entry": "entered"}
    outcome |= {"time_lower": "after", "landmark": 10, "horizon": 60, "subgroup_scale": "time_lost"}
    result = estimate_effects(visits, **SMALL, **outcome, where={"consent": ["yes"]})
    has_tables(result, "ate", "curves", "iste", "subgroups", "clusters")
    scales = {"incidence", "time_lost", "competing_incidence", "survival", "rmst"}
    assert scales <= set(result.ate.scale) and "competing_estimate" in result.clusters
    assert result.summary["competing_events"] > 0 and result.summary["cause_rates"]
    table = predict(result, visits.head(2))
    assert scales <= set(table.scale) and table.attrs["landmark"] == 10
    visits.to_csv("visits.csv", index=False)
    assert "effects" in riaft("effects", "visits.csv", "--dry-run", **SMALL, **outcome)

    options = SMALL | {"model": "plain", "event_is": "good", "by": {"age": [60], "sex": None}}
    hidden = sensitivity(frame, **options, confounding={"new": [0.2]})
    has_tables(hidden, "strata", "sensitivity", "tipping_points")
    assert {"none", "new=0.2"} <= set(hidden.sensitivity.scenario)
    ranged = {("placebo", "new"): (0, 0.4)}
    dry = sensitivity(frame, **options, confounding=ranged, dry_run=True)
    assert dry.ate is None and dry.summary["estimate"]["stages"]["sensitivity"]["fits"] > 0

    try:
        analyze(frame, **ROLES | {"time": "day"})
    except InputError as error:
        assert "days" in str(error)
    else:
        raise AssertionError("a column that is not there was accepted")


def predictions_and_mlflow(frame, result):
    new = frame.head(3)
    table = predict(result, new)
    assert {"row", "id", *PAIR, "scale", *INTERVAL, "subgroup", "note"} <= set(table)
    assert table.attrs["horizon"] == 60 and isinstance(table.attrs["warnings"], list)
    assert table.equals(predict(run="whole", data=new))
    assert table.equals(predict(load_result("whole"), new))
    new.to_csv("new.csv", index=False)
    predict("whole/model.npz", "new.csv", horizon=50, out="p.parquet", overwrite=True, **FILE)
    riaft("predict", "whole", "new.csv", "--overwrite", out="p.csv", horizon=50, **FILE)
    assert len(pd.read_csv("p.csv")) == len(pd.read_parquet("p.parquet")) == len(table)

    shares = predict(result, new, explain=True, config=None)
    for _, rows in shares.groupby(["row", *PAIR, "scale"], dropna=False):
        assert set(rows.variable) == {"age", "sex", "stage", "hospital"}
        assert np.allclose(rows.share.sum(), rows.estimate - rows.cohort_mean, atol=1e-3)
    riaft("predict", "whole", "new.csv", "--explain", out="why.csv")
    assert len(pd.read_csv("why.csv")) == len(shares)

    run_id = result.summary["mlflow_run_id"]
    assert log_run(run="whole", tracking_uri=STORE, experiment="client") == run_id
    client = mlflow.MlflowClient(STORE)
    run = client.get_run(run_id)
    assert run.info.status == "FINISHED" and run.data.params["permutations"] == "19"
    assert {"ate.survival.new_vs_placebo", "sigma", "selected"} <= set(run.data.metrics)
    assert run.data.tags["event"] == "died" and run.inputs.dataset_inputs
    mlflow.set_tracking_uri(STORE)
    (logged,) = run.outputs.model_outputs
    for uri in (f"runs:/{run_id}/model", f"models:/{logged.model_id}"):
        assert mlflow.pyfunc.load_model(uri).predict(new).estimate.equals(table.estimate)
    downloaded = load_result(mlflow.artifacts.download_artifacts(run_id=run_id, dst_path="files"))
    assert len(downloaded.iste) == len(result.iste) and predict(downloaded, new).equals(table)


def scores(frame, result):
    patients(150, seed=1).to_csv("other.csv", index=False)
    options = ROLES | FILE | ROWS | RECORD | {"horizon": 50, "overwrite": True, "config": None}
    scored = evaluate(run=result, data="other.csv", **options, out="evaluation")
    assert isinstance(scored, Scores) and scored.out == Path("evaluation")
    assert {"cluster", "n", "events", "measure", *INTERVAL} <= set(scored.table)
    measures = {"harrell_c", "uno_c", "brier", "brier_skill", "calibration_slope"}
    assert measures | {"observed_over_expected", "net_benefit"} <= set(scored.table.measure)
    assert {"n", "events", "predicted", *INTERVAL} <= set(scored.tables["calibration"])
    assert {"threshold", *INTERVAL, "treat_all"} <= set(scored.tables["net_benefit"])
    assert load_result("evaluation").tables.keys() == scored.tables.keys()
    riaft("evaluate", "whole", "other.csv", **options, out="e")
    assert Path("e/evaluation.csv").read_bytes() == Path("evaluation/evaluation.csv").read_bytes()

    folds = {"replicates": 1, "folds": 2, "fold_by": "cluster", "comparators": "riCox"}
    checked = validate(frame, **SMALL, **folds)
    assert checked.out is None and "oncordance" in str(checked)
    assert {"method", "pi", "concordance", "sd", "n_selected", "horizon"} <= set(checked.table)
    assert {"replicate", "fold", "selected"} <= set(checked.replicates)
    assert log_run(checked) == checked.summary["mlflow_run_id"]
    assert Scores(checked.summary, checked.table).table is checked.table
    assert "validation" in riaft("validate", "trial.csv", "--dry-run", **SMALL, **folds)

    sham = check(kind="sham", data=frame, **SMALL | {"treatment": None}, replicates=1, patients=99)
    assert {"metric", "value", "standard_error", "replicates"} <= set(sham.table)
    assert len(sham.replicates) and "check" in sham.tables
    riaft("check", "copies", "trial.csv", **SMALL, replicates=1, patients=99, out="copies")
    has_files("copies", "check.csv", "replicates.csv")
    assert riaft("report", "copies")
    assert "MLflow" in riaft("log", "copies", tracking_uri=STORE, experiment="client")

    one = SIZES | RUN | {"methods": ["riAFT-BART"], "replicates": 1, "seed": 2, "overwrite": True}
    one |= {"worker_timeout": 300, "log_patient_rows": False, "address": None, "config": None}
    studied = study(kind="effects", designs="few-events", **one, out="study", dry_run=False)
    assert {"design", "method", "metric", "value", "standard_error"} <= set(studied.table)
    assert {"pehe_survival", "ate_coverage_rmst"} <= set(studied.replicates.metric)
    assert riaft("study", "selection", "--dry-run", designs="signal-clear", **one)


def the_estimator(frame):
    x = frame[["age", "sex", "stage"]]
    y = np.array(list(zip(frame.died == 1, frame.days)), dtype=[("event", "?"), ("time", "f8")])
    model = RiAFTBART(10, 50, 50, 2, 0, "flexible", 1)
    sizes = {"n_trees": 10, "burn_in": 50, "draws": 50, "chains": 2, "random_state": 0}
    assert RiAFTBART(**sizes, model="flexible", n_jobs=1).get_params() == model.get_params()
    model = pickle.loads(pickle.dumps(model.fit(X=x, y=y, cluster=frame.hospital)))
    new, hospitals = x.head(8), frame.hospital.head(8)
    assert model.predict(X=new, cluster=hospitals).shape == (8,)
    assert model.predict_survival(new, times=[30, 90], cluster=hospitals).shape == (8, 2)
    lower, upper = model.predict_survival_band(new, times=[30, 90], cluster=hospitals, level=0.9)
    assert lower.shape == (8, 2) and (lower <= upper).all()
    quantiles = model.predict_quantiles(new, quantiles=[0.1, 0.9], cluster=hospitals)
    assert (quantiles[:, 0] < quantiles[:, 1]).all()
    curves = model.predict_survival_function(new, return_array=True, cluster=hospitals)
    assert curves.shape == (8, len(model.unique_times_))
    step = model.predict_survival_function(new, cluster=hospitals)[0]
    assert np.allclose(step.y, curves[0]) and step(step.x[3]) == step.y[3]
    hazards = model.predict_cumulative_hazard_function(new, return_array=True, cluster=hospitals)
    assert np.allclose(np.exp(-hazards), curves)
    assert model.predict_cumulative_hazard_function(new)[0](60) >= 0
    assert model.sigma_ > 0 and model.cluster_sd_ > 0 and "H1" in model.cluster_effects_
    assert {"r_hat", "ess", "mixed"} <= set(model.convergence_)
    assert model.n_features_in_ == 3 and list(model.feature_names_in_) == list(x)
    assert model.score(X=x, y=y, cluster=frame.hospital) > 0.5

    # Each of these would be below a half if the ranking were backwards.
    x, plain = x[["age"]], clone(model).set_params(model="plain", chains=1)
    log_time = clone(plain).fit(x, y).predict(x)
    assert concordance_index_censored(y["event"], y["time"], -log_time)[0] > 0.5
    for inner in (plain, make_pipeline(StandardScaler(), plain)):
        for scorer in (
            as_concordance_index_ipcw_scorer(inner, tau=90),
            as_cumulative_dynamic_auc_scorer(inner, times=[30, 90]),
        ):
            assert scorer.fit(x, y).score(x, y) > 0.5
        assert -as_integrated_brier_score_scorer(inner, [30, 60, 90]).fit(x, y).score(x, y) < 0.25
    scorer = as_concordance_index_ipcw_scorer(plain, tau=90)
    assert GridSearchCV(scorer, {"estimator__n_trees": [5, 10]}, cv=2).fit(x, y).best_score_ > 0.5
    with config_context(enable_metadata_routing=True):
        assert cross_val_score(plain, x, y, cv=2, params={"cluster": frame.hospital}).min() > 0.5
        plain.set_fit_request(cluster=True).set_predict_request(cluster=True)
        assert plain.set_score_request(cluster=True).get_metadata_routing()


def the_commands(frame):
    riaft("simulate", "demo", "--overwrite", out="demo.csv")
    riaft("simulate", "selection", "--incomplete", hazards="nph", out="s.csv", truth="useful.csv")
    riaft("simulate", "selection", "--overwrite", design="twins", seed=2, out="s.csv")
    riaft("simulate", "effects", hazards="ph", setting="b", seed=3, out="e.parquet")
    riaft("simulate", "effects", "--overwrite", design="entry", out="e.parquet", truth="true.csv")
    assert {"row", *PAIR, "scale", "effect"} <= set(pd.read_csv("true.csv"))

    assert json.loads(riaft("inspect", "trial.csv", "--json", **DATA))["rows_used"] == 199
    began = pd.Timestamp("2020-01-02")
    ended = began + pd.to_timedelta(np.ceil(frame.days), "D")
    dated = frame.assign(
        began="02/01/2020", ended=ended.dt.strftime("%d/%m/%Y"), code=frame.index % 3
    )
    dated.to_excel("dated.xlsx", sheet_name="patients", index=False)
    dates = {"time": None, "start": "began", "end": "ended", "date_order": "dmy"}
    columns = {"exclude": ["days", "consent", "patient"], "categorical": "code"}
    assert "code" in riaft("inspect", "dated.xlsx", sheet="patients", **ROLES | dates | columns)

    dry = EVERY_OPTION | {"dry_run": True, "executor": "ray", "address": "local"}
    for command in ("analyze", "select", "effects"):
        assert "Dry run" in riaft(command, "trial.csv", **dry)
    assert "Dry run" in riaft("sensitivity", "trial.csv", **dry | {"confounding": "new=0..0.4"})
    assert "Dry run" in riaft("analyze", "trial.csv", "--dry-run", config="again.yaml")
    assert "Dry run" in riaft("demo", "--dry-run", **SIZES, **RUN)

    paper = {"preset": "paper", "pi": "cv", "replicates": 1, "threshold": "global-max"}
    riaft("select", "trial.csv", **SMALL | {"covariates": "age,stage"}, **paper)
    (folder,) = Path("riaft-results").iterdir()
    has_files(folder, "selection.csv", "details.json", "report.html", "figures")
    assert load_result(folder).summary["pi_concordance"]
    riaft("select", "trial.csv", **SMALL, seed=5, out=folder, status=2)
    assert riaft("report", str(folder), "--overwrite", out="page.html")
    assert "<html" in Path("page.html").read_text("utf-8")


if __name__ == "__main__":
    the_package()
    trial = patients(200, seed=0)
    trial.to_csv("trial.csv", index=False)
    whole = the_whole_analysis(trial)
    other_outcomes_and_confounding(trial)
    predictions_and_mlflow(trial, whole)
    scores(trial, whole)
    the_estimator(trial)
    the_commands(trial)
    print("The client ran to its end.")
