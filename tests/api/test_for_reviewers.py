"""Absolute risks, dependence, planned subgroups, targeting, and events that are good."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from riaft_dist import InputError, estimate_effects, load_result, select_variables
from riaft_dist.base.settings import Settings
from riaft_dist.report.text.formatting import change, time_unit
from tests.cohorts import ROLES, SIGMA, mean_log_time, planned, trial
from tests.runs import mlflow_client
from tests.services import BIN

FRAME = trial(1200).query("drug != 'low'")
SIZES = {"horizon": 60, "chains": 1, "burn_in": 300, "draws": 300}


@pytest.fixture(scope="module")
def planned_run(store, tmp_path_factory):
    options = {"by": {"sex": None, "age": [55, 65]}, "targeting": True, "tracking_uri": store}
    return estimate_effects(FRAME, **ROLES, **SIZES, **options, out=tmp_path_factory.mktemp("by"))


@pytest.fixture(scope="module")
def good_run(store, tmp_path_factory):
    options = {"event_is": "good", "targeting": True, "tracking_uri": store}
    return estimate_effects(FRAME, **ROLES, **SIZES, **options, out=tmp_path_factory.mktemp("good"))


def prose(result):
    page = re.sub(r"<[^>]*>", "", (result.out / "report.html").read_text("utf-8"))
    return " ".join(page.split()), " ".join(str(result).split())


def test_the_finding_comes_first_in_absolute_terms(planned_run):
    curves = planned_run.curves.query("scale == 'survival' and time == 60 and reference.isna()")
    new, placebo = 100 - 100 * curves.set_index("treatment").estimate[["new", "placebo"]]
    for text in prose(planned_run):
        risks = f"{new:.1f} would have it with new and {placebo:.1f} with placebo"
        needed = f"number needed to treat is {np.ceil(100 / (placebo - new)):.0f} "
        assert (
            text.index("do better with new")
            < text.index(risks)
            < text.index(needed)
            < text.index("log time")
        )
        assert re.search(r"free of it for [\d.]+ days longer", text)
    page, _ = prose(planned_run)
    assert "unadjusted difference lies outside our interval" in page  # the old more often get `new`
    assert "defaults: --chains 1, --burn-in 300, --draws 300." in page and "Wager S (2024)" in page


def test_planned_subgroups_hold_their_true_effects_and_find_the_interaction(planned_run):
    table = planned_run.strata.query("scale == 'survival'").set_index("level")
    new, placebo = (
        stats.norm.sf(np.log(60), mean_log_time(FRAME, a), SIGMA) for a in ("new", "placebo")
    )
    groups = {"f": FRAME.sex == "f", "m": FRAME.sex == "m", "<= 55": FRAME.age <= 55}
    groups |= {"> 55 to 65": FRAME.age.between(55, 65, "right"), "> 65": FRAME.age > 65}
    assert list(table.index) == list(groups)
    for level, inside in groups.items():
        row = table.loc[level]
        assert (row.n, row.events) == (inside.sum(), FRAME.died[inside].sum())
        assert abs(row.estimate - (new - placebo)[inside].mean()) < 0.75 * (row.upper - row.lower)
    assert table.p_interaction["f"] < 0.001
    assert load_result(planned_run.out).strata.equals(planned_run.strata)


def test_a_good_event_turns_the_words_and_the_advice_but_no_number(planned_run, good_run):
    assert good_run.ate.equals(planned_run.ate)  # nor do planned subgroups move them
    for text in prose(good_run):
        assert "do worse with new: fewer reach the event" in text and "needed to harm" in text
        assert not re.search("do better|longer survival|free of it", text)
    for result, arm in ((planned_run, "new"), (good_run, "placebo")):
        found = result.summary["targeting"]
        assert found["alike"] == arm and found["variation"]["p_value"] < 0.001


def test_the_runs_page_in_mlflow_tells_the_finding_and_names_its_data_and_model(planned_run, store):
    client = mlflow_client(store)
    run = client.get_run(planned_run.summary["mlflow_run_id"])
    assert "Patients do better with new" in run.data.tags["mlflow.note.content"]
    assert run.data.tags["mlflow.source.name"] == "riaft effects"
    (data,), (model,) = run.inputs.dataset_inputs, run.outputs.model_outputs
    assert planned_run.summary["data_fingerprint"].startswith(data.dataset.digest)
    assert client.get_logged_model(model.model_id).status == "READY"
    assert run.data.metrics["cox_adjusted.hazard_ratio.new_vs_placebo"] < 1


def test_dependence_recovers_a_u_shape_a_step_and_levels(store):
    rng = np.random.default_rng(0)
    u, step, noise = rng.uniform(-2, 2, (3, 1500))
    kind = rng.choice(["a", "b", "c"], 1500)
    effects = {"u": lambda v: -0.4 * v**2, "step": lambda v: 0.8 * (v > 0.5)}
    mean = effects["u"](u) + effects["step"](step) - 0.5 * (kind == "b")
    time, limit = np.exp(rng.normal(mean, 0.5)), rng.uniform(0.5, 6, 1500)
    frame = pd.DataFrame({"u": u, "step": step, "noise": noise, "kind": kind})
    frame = frame.assign(years=np.minimum(time, limit), died=time <= limit)
    options = {"permutations": 19, "chains": 1, "horizon": 1, "tracking_uri": store}
    result = select_variables(frame, time="years", event="died", **options)
    assert result.summary["dependence"]["shapes"] == {
        "u": "dips",
        "step": "falls",
        "kind": "differs",
    }
    for name, effect in effects.items():
        rows = result.dependence.query("variable == @name and scale == 'survival'")
        values, rest = rows["value"].astype(float), mean - effect(frame[name])
        truth = np.array([stats.norm.cdf((rest + effect(v)) / 0.5).mean() for v in values])
        assert np.sort(abs(rows.estimate - truth))[-2] < 0.06  # one may lie on the step
        assert ((rows.lower < truth) & (truth < rows.upper)).mean() > 0.75
    assert "u: fewest in the middle" in str(result) and "by 1 year," in str(result)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "agee"}, "Did you mean 'age'"),
        ({"by": "sex=1:2"}, "is a category"),
        ({"by": "age=500"}, "without patients"),
        ({"by": "age=old"}, "numbers between colons"),
        ({"by": "age,age=60"}, "twice"),
        ({"targeting": True, "model": "plain"}, "--model flexible"),
    ],
)
def test_what_cannot_be_done_is_refused_before_any_fit(options, message):
    with pytest.raises(InputError, match=message):
        planned(FRAME, **options)


def test_patients_in_no_planned_subgroup_are_counted():
    frame = trial(gaps=True)
    expected = f"{frame.age.isna().sum()} patients with no 'age': in none of its planned subgroups."
    assert expected in planned(frame, by="age")[2]


@pytest.mark.parametrize(
    ("name", "options", "hinted"),
    [
        ("recovered", {}, True),
        ("HospitalDischarge", {}, True),
        ("recovered", {"event_is": "bad"}, False),
        ("death_after_discharge", {}, False),
        ("loss_of_response", {}, False),
        ("health_event", {}, False),
    ],
)
def test_an_event_that_sounds_good_gets_a_hint(name, options, hinted):
    *_, warnings = planned(FRAME.rename(columns={"died": name}), event=name, **options)
    assert any("--event-is good" in warning for warning in warnings) == hinted


def test_units_and_changes_in_words():
    units = {"days": "days", "os_months": "months", "DaysToDeath": "days", "time_5_years": None}
    assert {name: time_unit(Settings(time=name)) for name in units} == units
    assert change((-4, -9, 1.5), "less", "more", "days") == "4 days less (from 9 less to 2 more)"
    assert change((-4, -9, -1.5), "less", "more") == "4.0 less (1.5 to 9.0)"


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_the_page_for_r_users_runs_as_it_is():
    page = (Path(__file__).parents[2] / "docs/r.md").read_text("utf-8")
    checks = """
    stopifnot(is.data.frame(result$ate), "treat" %in% names(trial), nrow(result$strata) == 4)
    stopifnot(setequal(result$strata$level, c("male", "female")))
    ratio <- subset(result$classical, method == "cox")
    stopifnot(ratio$treatment == "interferon", abs(ratio$estimate - 0.335) < 0.001)
    """
    Path("page.R").write_text("\n".join([*re.findall(r"```r\n(.*?)```", page, re.S), checks]))
    environment = os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(["Rscript", "page.R"], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
