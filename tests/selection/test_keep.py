"""--keep, and the options that go with --importance."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from riaft_dist import InputError
from riaft_dist.api.result import findings_of
from riaft_dist.api.running import prepare
from riaft_dist.base.configuration import make_settings
from riaft_dist.executors.context import in_this_process
from riaft_dist.prediction.validation_calls import run_folds
from riaft_dist.report.text.selection import predictive_sentences, selection_finding
from riaft_dist.results.new_summary import identity_of
from tests.cohorts import ROLES, planned, trial
from tests.runs import riaft
from tests.selection.small import OUTCOME, decision, noise, plan_of, select, selected, table

FOR_A_FOREST = [
    ("null", "outcome"),
    ("permute", "all"),
    ("selection_rows", "resampled"),
    ("selection_imputer", "outcome"),
]


def one_predictor():
    rng = np.random.default_rng(0)
    x = rng.normal(size=300)
    return table(rng.normal(x), rng, x=x, **noise(3, 300, rng))


def summary_of(**options):
    return prepare("select", one_predictor(), make_settings(OUTCOME | options)).summary


def test_kept_noise_is_selected_and_predictive_but_has_no_adjusted_p_value():
    result = select(one_predictor(), keep=["z1"])
    found = result.selection.set_index("variable")
    assert list(found.index[found.kept]) == ["z1"] and set(result.selected) == {"x", "z1"}
    assert set(found.index[found.predictive]) == {"x", "z1"} and found.p_value["z1"] > 0.05
    assert found.p_adjusted.isna().equals(found.kept) and found.q_value.isna().equals(found.kept)
    assert result.selection_path["size"].tolist() == [1, 2, 3, 4]
    assert result.selection_path.variable[1] == "x"
    findings = findings_of(result)
    assert selection_finding(findings).startswith(
        "In every model, by request: z1. Of 3 other variables, 1 clearly adds"
    )
    assert "z1 and x predict about as well" in predictive_sentences(findings)[0]


@pytest.mark.parametrize(
    "options",
    [
        {"control": "fdr"},
        {"threshold": "local"},
        {"decision": "vote"},
        {"importance": "contribution"},
    ],
    ids=str,
)
def test_every_rule_selects_what_is_kept(options):
    assert selected(one_predictor(), keep=["z1"], chains=1, **options) == {"x", "z1"}


def test_the_kept_take_no_share_of_the_error_rate():
    frame = one_predictor()
    alone = decision(frame, keep=["x", "z1", "z2"]).loc["z0"]
    assert alone.p_adjusted == alone.p_value
    assert decision(frame).p_adjusted["z0"] > alone.p_adjusted


def test_all_covariates_may_be_kept():
    result = select(one_predictor(), keep=["x", "z0", "z1", "z2"])
    assert result.selection[["kept", "selected", "predictive"]].all(axis=None)
    assert result.selection_path["size"].tolist() == [4] and "Selected 4 of 4" in repr(result)


@pytest.mark.parametrize("kept", ["left", "right"])
def test_a_near_copy_adds_nothing_to_a_kept_variable(kept):
    rng = np.random.default_rng(0)
    hidden = rng.normal(size=400)
    left, right = hidden + 0.03 * rng.normal(size=(2, 400))
    frame = table(rng.normal(0.5 * hidden), rng, left=left, right=right, **noise(2, 400, rng))
    assert selected(frame) == {"left", "right"}
    found = select(frame, keep=[kept]).selection
    assert list(found.variable[found.selected]) == list(found.variable[found.predictive]) == [kept]
    assert found.group.isna().all()


def test_validate_scores_both_sets_and_every_model_has_the_kept():
    plan, cohort = plan_of(one_predictor(), "validate", keep=["z1"], replicates=1)
    folds = run_folds(in_this_process(), plan, cohort, []).groupby("method")
    assert folds.n_selected.mean().to_dict() == {
        "riAFT-BART": 2,
        "predictive set": 2,
        "all covariates": 4,
        "no covariates": 1,
    }
    assert all("z1" in names for _, own in folds for names in own.selected)
    found = folds.concordance.mean()
    assert found["predictive set"] > 0.7 and found["no covariates"] == pytest.approx(0.5, abs=0.06)


def test_an_unknown_name_is_refused_with_a_suggestion():
    with pytest.raises(InputError, match=r"--keep names 'stagee', which is no covariate.*'stage'"):
        planned(trial(), "select", keep=["age", "stagee"])


@pytest.mark.parametrize("name", [*ROLES.values(), "noise"])
def test_a_column_that_is_no_covariate_is_refused(name):
    with pytest.raises(InputError, match=f"--keep names '{name}', which is no covariate"):
        planned(trial(), "select", keep=[name], exclude=["noise"])


@pytest.mark.parametrize("options", [{"null": "outcome"}, {"preset": "paper"}], ids=str)
def test_a_permuted_outcome_cannot_keep_anything(options):
    with pytest.raises(InputError, match="--keep does not go with --null outcome"):
        planned(trial(), "select", keep=["age"], **options)


def test_what_is_kept_is_part_of_a_run_s_identity_but_its_order_is_not():
    none, one, two = summary_of(), summary_of(keep=["x"]), summary_of(keep=["x", "z0"])
    assert len({none.run_key, one.run_key, two.run_key}) == 3
    assert summary_of(keep=["z0", "x", "z0"]).run_key == two.run_key
    for first, second in [(none, one), (one, none), (one, two)]:
        assert "--keep" in identity_of(first).difference_from(identity_of(second))


def test_the_flag_reaches_the_tables_and_the_report(store):
    one_predictor().to_csv("a.csv", index=False)
    done = riaft(
        *("select", "a.csv", "--time", "time", "--event", "event", "--keep", "z2,z1"),
        *("--permutations", "19", "--trees", "10", "--burn-in", "20", "--draws", "20"),
        *("--executor", "process", "--out", "out", "--tracking-uri", store),
    )
    assert done.returncode == 0, done.stderr
    found = pd.read_csv("out/selection.csv")
    assert set(found.variable[found.kept]) == {"z1", "z2"}
    assert json.loads(Path("out/summary.json").read_text())["settings"]["keep"] == ["z1", "z2"]
    said = {line.split()[0] for line in done.stdout.splitlines() if line.endswith(" kept")}
    assert said == {"z1", "z2"}
    report = Path("out/report.html").read_text()
    figures = pd.read_csv("out/selection_path.csv").set_index("size").concordance
    assert "In every model, by request: z1 and z2." in report
    assert (
        "predict about as well as all variables: a held-out concordance of "
        f"{figures[found.predictive.sum()]:.2f}, against {figures[4]:.2f}."
    ) in report


@pytest.mark.parametrize(
    ("options", "importance"),
    [
        ({}, "score"),
        ({"preset": "paper"}, "vip"),
        ({"importance": "contribution"}, "contribution"),
        ({"importance": "vip", "null": "outcome"}, "vip"),
        *(({name: value}, "contribution") for name, value in FOR_A_FOREST),
    ],
    ids=str,
)
def test_the_statistic_is_the_score_unless_an_option_needs_a_forest_s(options, importance):
    plan, *_ = planned(trial(gaps=True), "select", **options)
    assert plan.settings.importance == importance


@pytest.mark.parametrize(("name", "value"), FOR_A_FOREST)
def test_the_score_by_request_refuses_a_forest_s_options_by_name(name, value):
    message = f"--importance score does not take --{name.replace('_', '-')} {value}"
    with pytest.raises(InputError, match=message):
        planned(trial(gaps=True), "select", importance="score", **{name: value})


def test_the_two_statistics_are_different_runs():
    score, forest = summary_of(), summary_of(importance="contribution")
    assert summary_of(importance="score").run_key == score.run_key != forest.run_key
    for new, old, name in [(score, forest, "contribution"), (forest, score, "score")]:
        difference = identity_of(new).difference_in_new_defaults(identity_of(old))
        assert f"--importance was {name}" in difference
