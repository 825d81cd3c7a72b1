import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.stats import norm

from riaft_dist import InputError, sensitivity
from riaft_dist.studies.catalogue import effects_data
from tests.cohorts import ROLES, SIGMA, mean_log_time, planned, trial
from tests.fits import fit
from tests.runs import mlflow_client, tables
from tests.truth import assert_recovers, true_effect

LIMITS = ["estimate", "lower", "upper"]
SMALL = ROLES | {"burn_in": 200, "draws": 250, "chains": 2}
C = 0.5


def confounded():
    """Patients given `new` would have lasted longer by C under any arm, and nothing shows it."""
    frame = trial(700).query("drug != 'low'")
    return frame.assign(days=frame.days * np.exp(C * (frame.drug == "new")))


TRUTH = true_effect(confounded(), "new", "placebo", "log_time")


@pytest.fixture(scope="module")
def options(store):
    return SMALL | {"tracking_uri": store}


@pytest.fixture(scope="module")
def result(options, tmp_path_factory):
    out = tmp_path_factory.mktemp("sensitivity")
    return sensitivity(confounded(), **options, confounding={"new": [0, C, (0, 2 * C)]}, out=out)


def log_time(result, scenario):
    return result.sensitivity.query("scenario == @scenario and scale == 'log_time'").iloc[0]


def test_no_confounding_gives_the_plain_analysis(result):
    plain = fit(confounded(), **SMALL).ate
    pd.testing.assert_frame_equal(result.ate, plain)
    zero = result.sensitivity.query("scenario == 'new=0'")
    np.testing.assert_array_equal(zero[LIMITS], plain.query("estimand == 'ate'")[LIMITS])


def test_the_true_function_removes_the_bias(result):
    corrected = log_time(result, f"new={C}")
    assert log_time(result, "none").lower > TRUTH.effect + C / 2
    assert corrected.lower < TRUTH.effect < corrected.upper and corrected.strength == C
    assert_recovers(corrected, TRUTH)
    assert log_time(result, "none").estimate - corrected.estimate == pytest.approx(C, abs=0.04)


def test_a_range_widens_the_interval_by_its_own_spread(result):
    fixed, ranged = log_time(result, f"new={C}"), log_time(result, "new=0..1")
    assert ranged.estimate == pytest.approx(fixed.estimate, abs=0.04)
    assert 1.85 * C < ranged.upper - ranged.lower < 2 * C + 2 * 1.96 * TRUTH.error


def true_tipping_point(result):
    """`new` helps only women, so its gain at a late horizon outlasts its gain in mean log time."""
    frame = confounded()
    chance = np.where(frame.age > 60, 0.55 / 0.775, 0.15 / 0.575)
    horizon = np.log(result.summary["settings"]["horizon"])

    def difference(strength):
        new = mean_log_time(frame, "new") + C - strength * (1 - chance)
        placebo = mean_log_time(frame, "placebo") + strength * chance
        return np.mean(norm.sf(horizon, new, SIGMA) - norm.sf(horizon, placebo, SIGMA))

    return brentq(difference, 0, 3)


def test_tipping_points_reach_the_files_the_report_and_mlflow(result, store):
    points = pd.read_csv(result.out / "tipping_points.csv").set_index("limit")
    assert set(points.scale) == {"survival"}
    assert points.strength["estimate"] == pytest.approx(true_tipping_point(result), abs=0.15)
    assert "Conclusion: only stronger confounding" in " ".join(str(result).split())
    said = f"would anyway have lasted {points.time_ratio['lower']:.2f} times as long"
    assert said in (result.out / "report.html").read_text("utf-8")
    assert said in " ".join(str(result).split())
    assert (result.out / "figures/sensitivity.svg").exists()
    metrics = mlflow_client(store).get_run(result.summary["mlflow_run_id"]).data.metrics
    assert metrics["tipping_point.lower.new_vs_placebo"] == pytest.approx(points.time_ratio.lower)


@pytest.mark.parametrize("estimand", ["ate", "att", "ato"])
def test_at_a_tipping_point_the_quoted_difference_in_risk_is_0(estimand):
    """The harm ends early, so it takes more to undo it at that horizon than on log time."""
    frame, roles, *_ = effects_data("surgery-early", 1)
    options = roles | {"chains": 1, "burn_in": 200, "draws": 200, "estimand": estimand}
    found = fit(frame[::2], "sensitivity", **options)
    tip = found.tipping_points.set_index("limit").strength["estimate"]
    again = fit(frame[::2], "sensitivity", **options, confounding=f"2={tip}").sensitivity
    first, *_, at_tip = again.query(
        "scale == 'survival' and strength in (0, @tip.round(12))"
    ).estimate
    assert first == found.ate.query("estimand == @estimand and scale == 'survival'").estimate.item()
    assert abs(at_tip) < 0.15 * abs(first)
    assert abs(tip) > 1.5 * abs(log_time(found, "none").estimate)


def test_the_effect_in_the_treated_of_several_arms_is_refused():
    with pytest.raises(InputError, match="--estimand att only with two arms"):
        planned(trial(), "sensitivity", estimand="att")


@pytest.mark.slow
def test_the_refits_do_not_depend_on_the_number_of_workers(options):
    quick = options | {"model": "plain", "burn_in": 20, "draws": 20, "bootstraps": 2}
    for count in (1, 2):
        sensitivity(trial(200, gaps=True), **quick, max_workers=count, out=f"with {count}")
    assert tables("with 1") == tables("with 2") and "sensitivity.csv" in tables("with 1")
