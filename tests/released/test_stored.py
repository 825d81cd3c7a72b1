"""The second promise: what a release stored opens, whole."""

import subprocess
from tests.services import BIN
import json
import lzma
import pickle
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from riaft_dist import InputError, Scores, analyze, load_result, log_run, predict
from riaft_dist.cli import main
from riaft_dist.tracking.tracker import mlflow
from tests.runs import mlflow_client

RELEASE = Path(__file__).with_name("6e9ef79")
OPTIONS = {
    **{"time": "days", "event": "died", "cluster": "site", "treatment": "drug", "horizon": 60},
    **{"bootstraps": 2, "permutations": 19, "chains": 2, "trees": 10, "burn_in": 200, "draws": 20},
}
FLAGS = [word for k, v in OPTIONS.items() for word in (f"--{k.replace('_', '-')}", str(v))]
MLFLOW = tuple(map(int, mlflow.__version__.split(".")[:2]))
DATA = str(RELEASE / "trial.csv")


def copied(name):
    return Path(shutil.copytree(RELEASE / name, name))


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder): path.read_bytes() for path in files}


def assert_predicts_as_it_did(found, name):
    expected = pd.read_csv(RELEASE / f"predictions/{name}.csv", dtype={"note": "str"})
    expected = expected.replace({"'=low": "=low"})
    pd.testing.assert_frame_equal(found[expected.columns], expected, atol=1e-4, check_dtype=False)


@pytest.mark.parametrize("name", ["plain", "flexible"])
def test_a_finished_folder_opens_with_every_table_and_predicts(name):
    folder = RELEASE / name
    result = load_result(folder)
    assert result.summary == json.loads((folder / "summary.json").read_text("utf-8"))
    for path in folder.glob("*.csv"):
        stored = path.read_text("utf-8").replace("'=low", "=low")
        assert getattr(result, path.stem).to_csv(index=False, lineterminator="\n") == stored
    for path in folder.glob("*.parquet"):
        assert getattr(result, path.stem).equals(pd.read_parquet(path))
    assert list(result.clusters.cluster) == ["1.50", "007", "south", "west"]
    assert "=low vs placebo" in str(result) and result.posterior(1)["sigma"].shape == (2, 20)
    for source in (folder, result):
        assert_predicts_as_it_did(predict(source, RELEASE / "new.csv"), name)
    assert result.plot("effects").axes
    with pytest.raises(InputError, match=r"figures/fit\.svg"):
        result.plot("fit")


@pytest.mark.parametrize("name", ["plain", "flexible"])
def test_its_report_is_made_again_with_nothing_missing(name):
    folder = copied(name)
    old = (folder / "report.html").read_text("utf-8")
    assert main(["report", name]) == 0
    new = (folder / "report.html").read_text("utf-8")
    for part in (r'<figure id="([^"]+)', r"<td>(.*?)</td>", r"<title>(.*?)<", r"<li>(.*?)</li>"):
        assert set(re.findall(part, old)) <= set(re.findall(part, new)), part
    before, after = contents(RELEASE / name), contents(folder)
    assert before.keys() == after.keys()
    assert all(after[path] == before[path] for path in before if path.suffix not in ".html.svg")


@pytest.mark.parametrize(("name", "word"), [("study", "n-300"), ("validation", "no covariates")])
def test_a_study_and_a_validation_open(name, word, capsys):
    scores = load_result(RELEASE / name)
    assert isinstance(scores, Scores)
    stored = pd.read_csv(RELEASE / name / f"{name}.csv")
    pd.testing.assert_frame_equal(scores.table, stored, check_dtype=False)
    assert main(["report", str(RELEASE / name)]) == 0 and word in capsys.readouterr().out


@pytest.mark.skipif(MLFLOW < (3, 18), reason="an older MLflow cannot open a newer one's store")
def test_its_mlflow_run_is_completed_and_its_logged_model_predicts():
    Path("mlflow.db").write_bytes(lzma.decompress((RELEASE / "mlflow.db.xz").read_bytes()))
    uri, result = f"sqlite:///{Path.cwd()}/mlflow.db", load_result(copied("flexible"))
    subprocess.run([BIN / "mlflow", "db", "upgrade", uri], check=True)  # the documented step
    run_id = result.summary["mlflow_run_id"]
    before = mlflow_client(uri).get_run(run_id).data
    assert log_run("flexible", tracking_uri=uri) == run_id == log_run(result, tracking_uri=uri)
    after = mlflow_client(uri).get_run(run_id).data
    assert before.params.items() <= after.params.items()
    assert before.metrics == pytest.approx({name: after.metrics[name] for name in before.metrics})

    model = mlflow.pyfunc.load_model(copied("mlflow-model"))
    new = pd.read_csv(RELEASE / "new.csv", dtype={"site": "str"})
    assert_predicts_as_it_did(model.predict(new), "flexible")


@pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")  # a newer scikit-learn
def test_the_pickled_estimator_predicts_as_it_did():
    model = pickle.loads((RELEASE / "estimator.pickle").read_bytes())
    rows = pd.read_csv(RELEASE / "predictions/estimator.csv", dtype={"site": "str"})
    x = rows[["age", "sex", "stage"]]
    np.testing.assert_allclose(model.predict(x, rows.site), rows.log_time, atol=1e-5)
    survival = model.predict_survival(x, 60, rows.site)
    np.testing.assert_allclose(survival[:, 0], rows.survival_at_60, atol=1e-5)
    lower, upper = model.predict_survival_band(x, 60, rows.site)
    assert (lower < upper).all() and model.get_params()["model"] == "plain"
    with pytest.raises(InputError, match="Fit it again"):
        model.predict(x.assign(age=np.nan))


def finish(model, store, capsys, *flags):
    """Give the command that began the run. Returns its folder, and what it said on the way."""
    (begun,) = (RELEASE / f"unfinished-{model}").glob("trial-*")
    shutil.copytree(begun, Path("riaft-results", begun.name))
    more = ["--model", model, "--seed", "2", "--tracking-uri", store, *flags]
    assert main(["analyze", DATA, *FLAGS, *more]) == 0
    (folder,) = Path("riaft-results").iterdir()
    assert folder.name == begun.name and not (folder / "checkpoints").exists()
    return folder, capsys.readouterr().err


def assert_finished_alike(folder, model, name):
    expected = pd.read_csv(RELEASE / f"unfinished-{model}/finished/{name}")
    found = pd.read_csv(folder / name)[expected.columns]
    pd.testing.assert_frame_equal(found, expected, atol=1e-4, check_dtype=False)


def test_an_unfinished_run_reuses_the_fits_of_methods_that_have_not_changed(store, capsys):
    folder, said = finish("plain", store, capsys)
    assert "'selection' is computed again" in said and "fits from" not in said
    assert "4 of 4 chains from" in said
    assert_finished_alike(folder, "plain", "ate.csv")
    assert_predicts_as_it_did(predict(folder, RELEASE / "new.csv"), "unfinished-plain")


def test_its_selection_is_reused_under_its_own_null_but_not_its_flexible_fits(store, capsys):
    folder, said = finish("flexible", store, capsys, "--null", "outcome")
    assert "'effects', 'pooling' is computed again" in said
    assert "40 of 40 fits from" in said and "chains from" not in said
    assert_finished_alike(folder, "flexible", "selection.csv")


@pytest.mark.parametrize("changed", [False, True])
def test_the_same_call_may_write_to_its_finished_folder_and_loses_nothing(changed, store):
    folder, options = copied("plain"), OPTIONS | ({} if changed else {"null": "outcome"})
    result = analyze(DATA, **options, model="plain", out=folder, tracking_uri=store)
    old = load_result(RELEASE / "plain")
    assert (result.summary["run_key"] != old.summary["run_key"]) == changed
    kept = list(folder.glob("earlier-*"))
    assert list(map(contents, kept)) == ([contents(RELEASE / "plain")] if changed else [])
