"""A user's program, written against release 6e9ef79. It must keep running, and is never edited.

It uses every exported name and every command, in the folder in which it is started. It checks
only what that release documented, and no figure that a corrected method could move.
"""

import contextlib
import dataclasses
import io
import json
import os
import pickle
import subprocess
import sys
from importlib.metadata import entry_points
from pathlib import Path

import numpy as np
import pandas as pd

os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"

import mlflow

import riaft_dist
from riaft_dist import (
    InputError,
    Result,
    RiAFTBART,
    Scores,
    analyze,
    estimate_effects,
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
RUN = {"tracking_uri": STORE, "experiment": "client", "quiet": True}
INTERVAL = ["estimate", "lower", "upper"]
PAIR = ["treatment", "reference"]
COLUMNS = {
    "selection": [
        *("variable", "importance", "vip", "p_value", "p_adjusted", "frequency", "selected"),
        "level",
    ],
    "ate": [*PAIR, "estimand", "scale", *INTERVAL],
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
    format_version name command settings fits rows_read rows_used events clusters covariates reading
    missing arms selected warnings tested_between_clusters posterior subgroups diagnostics versions
    data_fingerprint run_key seconds workers worker_seconds nodes cpus calls calls_redone
    mlflow_run_id mlflow_ui
"""
EVERY_OPTION = {
    **ROLES,
    **SIZES,
    **RUN,
    **dict.fromkeys(["start", "end", "date_order", "sheet", "address", "config", "confounding"]),
    **dict.fromkeys(["replicates", "folds", "comparators"]),
    "event_value": "True",
    "covariates": ["age", "sex", "stage", "creatinine", "sodium"],
    "exclude": [],
    "categorical": [],
    "missing": ["sodium=999"],
    "decimal": "point",
    "encoding": "utf-8",
    "as_written": "stage",
    "preset": "default",
    "seed": 2,
    "alpha": 0.1,
    "importance": "vip",
    "permute": "all",
    "selection_rows": "resampled",
    "selection_imputer": "outcome",
    "threshold": "global-se",
    "decision": "vote",
    "pi": 0.5,
    "reference": "placebo",
    "horizon": 365,
    "model": "flexible",
    "adjust": "all",
    "effects_rows": "original",
    "subgroup_scale": "rmst",
    "random_slopes": True,
    "slope_covariates": ["age"],
    "out": Path("whole"),
    "overwrite": True,
    "max_workers": 2,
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
        assert main([*words, *flags(**options)]) == status, words
    return printed.getvalue()


def has_tables(result, *names):
    assert isinstance(result, Result)
    for name in names:
        table = getattr(result, name)
        assert len(table) and set(COLUMNS[name]) <= set(table), name


def has_files(folder, *names):
    assert {"summary.json", *names} <= {path.name for path in Path(folder).iterdir()}


def the_package():
    assert isinstance(riaft_dist.__version__, str) and issubclass(InputError, ValueError)
    assert all(getattr(riaft_dist, name) for name in riaft_dist.__all__)
    (script,) = entry_points(group="console_scripts", name="riaft")
    assert script.load() is main
    command = [sys.executable, "-m", "riaft_dist", "--version"]
    assert riaft_dist.__version__ in subprocess.check_output(command, text=True)


def simulated_patients():
    riaft("simulate", "demo", out="demo.csv")
    riaft("simulate", "selection", "--incomplete", hazards="nph", out="s.csv", truth="useful.csv")
    riaft("simulate", "effects", setting="b", seed=3, out="e.parquet", truth="true.csv")
    riaft("simulate", "effects", "--overwrite", design="cure", out="e.parquet")
    assert {"row", *PAIR, "scale", "effect", "subclass"} <= set(pd.read_csv("true.csv"))
    frame = pd.read_csv("demo.csv").head(240).drop(columns=["bmi", "smoking", "blood_group"])
    frame.to_csv("trial.csv", index=False)
    return frame


def the_analyses(frame):
    result = analyze("trial.csv", **EVERY_OPTION)
    has_tables(result, *COLUMNS.keys() - {"sensitivity", "tipping_points"})
    assert result.sensitivity is None and result.out == Path("whole")
    assert len(result.ate) == 3 * 2 * 3 and len(result.iste) == len(frame) * 3 * 3
    assert isinstance(result.summary, dict) and {*SUMMARY.split(), "slopes"} <= set(result.summary)
    assert json.loads(Path("whole/summary.json").read_text("utf-8")) == result.summary
    assert result.summary["settings"]["seed"] == 2 and result.summary["rows_used"] == len(frame)
    assert result.summary["fits"]["effects"]["trees"] == 10
    assert {"convergence", "calibration", "overlap", "crowding", "warnings"} <= set(
        result.summary["diagnostics"]
    )
    assert {"varies", "tree"} <= set(result.summary["subgroups"][0])
    assert result.selected == list(result.selection.variable[result.selection.selected])
    assert isinstance(result.warnings, list) and "A vs placebo" in str(result)
    assert result.posterior(imputation=1)["sigma"].shape[0] == 1
    assert {"kaplan_meier", "importance", "frequency", "effects", "fit"} <= set(result.figures)
    result.plot(name="effects").savefig("effects.pdf")
    assert pickle.loads(pickle.dumps(result)).ate.equals(result.ate)
    assert Result(result.summary, result.selection).selected == result.selected
    assert dataclasses.replace(result, out=None).ate is result.ate

    Path("again.yaml").write_text(json.dumps(result.summary["settings"] | {"out": None}))
    selection = select_variables(data=frame, config="again.yaml")
    assert selection.ate is None and selection.selection.equals(result.selection)

    complete = frame.drop(columns="creatinine")
    small = ROLES | SIZES | RUN | {"bootstraps": None}
    has_tables(estimate_effects(complete, **small, preset="paper"), "selection", "ate", "iste")
    two_arms = complete[complete.drug != "B"]
    hidden = sensitivity(two_arms, **small, confounding={"A": [0, 0.2]})
    has_tables(hidden, "ate", "sensitivity", "tipping_points")
    assert {"none", "A=0.2"} <= set(hidden.sensitivity.scenario)
    assert {"lower", "estimate", "upper"} <= set(hidden.summary["tipping_points"][0])

    dry = select_variables(complete, **small, dry_run=True)
    assert dry.selection is None and dry.summary["estimate"]["stages"]["selection"]["fits"] == 20
    try:
        analyze(frame, **ROLES | {"time": "day"})
    except InputError as error:
        assert "days" in str(error)
    else:
        raise AssertionError("a column that is not there was accepted")
    return result


def predictions_and_mlflow(frame, result):
    new = frame.head(4)
    table = predict(result, new)
    assert {"row", *PAIR, "scale", *INTERVAL, "subgroup", "note"} <= set(table)
    assert table.attrs["horizon"] == 365 and isinstance(table.attrs["warnings"], list)
    assert table.equals(predict(run="whole", data=new))
    predict("whole/model.npz", "trial.csv", horizon=100, out="p.parquet", overwrite=True, missing=9)
    riaft("predict", "whole", "trial.csv", "--overwrite", out="p.csv", horizon=100, decimal="point")
    assert len(pd.read_csv("p.csv")) == len(pd.read_parquet("p.parquet"))

    run_id = result.summary["mlflow_run_id"]
    assert log_run(result) == run_id
    assert run_id in riaft("log", "whole", tracking_uri=STORE, experiment="client")
    client = mlflow.MlflowClient(STORE)
    run = client.get_run(run_id)
    assert run.info.status == "FINISHED" and run.data.params["permutations"] == "19"
    assert {"ate.survival.A_vs_placebo", "sigma", "selected"} <= set(run.data.metrics)
    served = mlflow.pyfunc.load_model(client.download_artifacts(run_id, "model", "."))
    assert served.predict(new).equals(table)


def scores(frame):
    checked = validate(frame, **ROLES, **SIZES, **RUN, replicates=1, folds=2, comparators="riCox")
    assert isinstance(checked, Scores) and checked.out is None and "oncordance" in str(checked)
    assert {"method", "pi", "concordance", "sd", "n_selected", "folds"} <= set(checked.table)
    assert {"replicate", "fold", "selected"} <= set(checked.replicates)
    assert log_run(checked, tracking_uri=STORE) == checked.summary["mlflow_run_id"]

    methods = ["riAFT-BART", "PEAMM"]
    studied = study(kind="effects", designs="n-300", methods=methods, replicates=1, **SIZES, **RUN)
    assert {"design", "method", "metric", "value", "standard_error"} <= set(studied.table)
    assert {"pehe_survival", "ate_coverage_rmst"} <= set(studied.replicates.metric)
    assert studied.summary["settings"]["methods"] == methods


def the_estimator(frame):
    x, y = frame[["age", "stage"]], np.rec.fromarrays([frame.died, frame.days], names="event,time")
    model = RiAFTBART(n_trees=10, burn_in=50, draws=50, chains=1, random_state=0)
    model = pickle.loads(pickle.dumps(model.fit(X=x, y=y, cluster=frame.hospital)))
    assert model.predict(x, cluster=frame.hospital).shape == (len(x),)
    assert model.predict_survival(x, times=[30, 180]).shape == (len(x), 2)
    assert model.score(x, y, frame.hospital) > 0.5
    assert model.sigma_ > 0 and model.cluster_sd_ > 0 and "H01" in model.cluster_effects_
    assert RiAFTBART(10, 50, 50, 1, 0).get_params() == model.get_params()


def the_commands():
    assert json.loads(riaft("inspect", "trial.csv", "--json", **ROLES))["rows_used"] == 240
    riaft("analyze", "trial.csv", **EVERY_OPTION | {"out": "a"})
    assert Path("a/ate.csv").read_bytes() == Path("whole/ate.csv").read_bytes()
    has_files("a", "selection.csv", "iste.parquet", "draws.parquet", "model.npz", "report.html")

    small = ROLES | SIZES | RUN | {"exclude": "creatinine", "bootstraps": 1}
    for _ in range(2):  # the same command may write to its folder again
        riaft("select", "trial.csv", **small, out="b")
    has_files("b", "selection.csv", "report.html", "figures")
    riaft("select", "trial.csv", **small, seed=5, out="b", status=2)
    riaft("effects", "trial.csv", **small, model="plain", out="c")
    has_files("c", "ate.csv", "subgroups.csv", "clusters.csv")
    riaft("sensitivity", "trial.csv", **small, confounding="A:placebo=0.1", out="d")
    has_files("d", "sensitivity.csv", "tipping_points.csv")
    riaft("validate", "trial.csv", **small, replicates=1, out="e")
    has_files("e", "validation.csv", "folds.csv")
    one = {"designs": "ph", "methods": "riAFT-BART", "replicates": 1}
    riaft("study", "selection", **one, **SIZES, **RUN, out="f")
    has_files("f", "study.csv", "replicates.csv", "selections.csv", "pi.csv")
    assert "simulated" in riaft("demo", **SIZES, **RUN)
    (folder,) = Path("riaft-results").iterdir()
    has_files(folder, "selection.csv", "ate.csv")


if __name__ == "__main__":
    the_package()
    patients = simulated_patients()
    predictions_and_mlflow(patients, the_analyses(patients))
    scores(patients)
    the_estimator(patients)
    the_commands()
    print("The client ran to its end.")
