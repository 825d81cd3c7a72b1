"""classical.csv against R's `survival`, on tied times with clusters, entry and two causes."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from riaft_dist.comparators.classical import classical_rows
from riaft_dist.effects.balance import BEFORE, arm_moments
from riaft_dist.model.stage import ModelStage
from riaft_dist.prediction.measures import MEASURES, PredictedRisks
from riaft_dist.survival.cox import ArmsModel, CoxFit, hazard_ratio
from riaft_dist.survival.risk_sets import CountingProcess
from tests.cohorts import planned

HERE = Path(__file__).parent
R, PATIENTS = json.loads((HERE / "reference.json").read_text()), pd.read_csv(HERE / "patients.csv")
LIMITS = ["estimate", "lower", "upper"]
WEIGHTED = json.loads((HERE / "weighted.json").read_text())
SAMPLE = PATIENTS.assign(w=np.where(PATIENTS.event, 1, 4) * (1 + (PATIENTS.stage == "a")))


def classical(frame=PATIENTS, **options):
    roles = {"time": "time", "event": "event", "treatment": "arm", "covariates": "x,stage"}
    plan, cohort, _ = planned(frame, "effects", **roles | {"horizon": 15} | options)
    stage = ModelStage.of(plan, plan.effects, cohort)
    return pd.DataFrame(classical_rows(stage, [stage.observed_codes]))


def own(table, scale):
    return table[table.reference.isna() & (table.scale == scale)][LIMITS].to_numpy()


def test_kaplan_meier_with_its_restricted_mean_and_its_differences():
    table, (mean, error) = classical(), np.transpose(R["rmst"])
    np.testing.assert_allclose(own(table, "survival"), R["survival"], atol=1e-6)
    expected = mean[:, None] + np.outer(error, [0, -1.959964, 1.959964])
    np.testing.assert_allclose(own(table, "rmst"), expected, atol=1e-5)
    row = table.query("scale == 'survival' and treatment == '1' and reference == '0'").iloc[0]
    assert row.estimate == pytest.approx(R["survival"][1][0] - R["survival"][0][0])
    assert row.upper - row.estimate == pytest.approx(1.959964 * np.hypot(*R["survival_error"][:2]))


def test_aalen_johansen_and_delayed_entry():
    table = classical(event="cause", event_value="1", competing="2")
    np.testing.assert_allclose(own(table, "incidence"), R["incidence"], atol=1e-6)
    assert {"aalen_johansen", "cox"} < set(table.method) and "competing_hazard_ratio" in set(
        table.scale
    )
    entered = own(classical(entry="entry", landmark=0), "survival")[:, 0]
    np.testing.assert_allclose(entered, R["entry_survival"], atol=1e-6)


@pytest.mark.parametrize(
    ("name", "method", "options"),
    [
        ("cox", "cox", {}),
        ("cox_cluster", "cox_cluster", {}),
        ("cox_adjusted", "cox_adjusted", {}),
        ("entry", "cox_adjusted", {"entry": "entry", "landmark": 0}),
        ("robust", "cox_adjusted", {"treatment": "whole_arm"}),
    ],
)
def test_cox_and_its_test_of_proportional_hazards(name, method, options):
    rows = classical(**options).query("method == @method and reference == '0'")
    np.testing.assert_allclose(rows[LIMITS], R[name]["ratios"], rtol=1e-4)
    np.testing.assert_allclose(rows.p_proportional, R[name]["p_proportional"], atol=1e-4)


def test_what_the_data_cannot_say_is_left_empty():
    table = classical(PATIENTS.assign(event=PATIENTS.event * (PATIENTS.arm != 2)))
    ratios = table.query("method == 'cox'").set_index(["treatment", "reference"]).estimate
    assert np.isnan(ratios["2", "0"]) and ratios["1", "0"] > 0
    assert np.isnan(own(classical(horizon=1000), "rmst")).any()


def test_imputations_add_their_spread_by_rubins_rules():
    fits = [CoxFit(np.array([0, b]), np.diag([0, 0.04]), 1) for b in (0.1, 0.3, 0.5)]
    ratio, _, upper, _ = hazard_ratio(fits, 1, 0)
    # The variance is 0.04 + 0.04 × 4/3, on 6.125 degrees of freedom.
    assert np.log([ratio, upper / ratio]) == pytest.approx([0.3, 2.4349 * 0.30551], rel=1e-3)


@pytest.mark.parametrize(
    ("name", "scale", "options"),
    [
        ("survival", "survival", {}),
        ("incidence", "incidence", {"event": "cause", "event_value": "1", "competing": "2"}),
        ("entry_survival", "survival", {"entry": "entry", "landmark": 0}),
    ],
)
@pytest.mark.parametrize("unit", [1, 1e-4])
def test_weighted_curves_have_robust_limits_on_any_scale_of_weights(name, scale, options, unit):
    table = classical(SAMPLE.assign(w=unit * SAMPLE.w), weights="w", **options)
    np.testing.assert_allclose(own(table, scale), WEIGHTED[name], atol=1e-6)


@pytest.mark.parametrize("method", ["cox", "cox_adjusted"])
def test_weighted_cox_models_have_robust_limits(method):
    table = classical(SAMPLE, weights="w").query("reference == '0'")
    np.testing.assert_allclose(table[table.method == method][LIMITS], WEIGHTED[method], rtol=1e-4)
    ratios = table.estimate[table.method == "cox"]
    np.testing.assert_allclose(ratios, WEIGHTED["survey_cox"], rtol=1e-4)


def test_weighted_means_and_measures_of_prediction():
    roles = {"time": "time", "event": "event", "treatment": "arm", "covariates": "x"}
    _, cohort, _ = planned(SAMPLE, "effects", **roles, weights="w")
    moments = arm_moments(cohort, np.zeros((1, cohort.size), int), cohort.weights)
    np.testing.assert_allclose(moments[BEFORE, 0], WEIGHTED["mean_x"], atol=1e-7)
    risks = PredictedRisks(cohort.outcome, SAMPLE.risk.to_numpy()[cohort.rows], 15)
    found = dict(zip(MEASURES, risks.measures(0.3), strict=True))
    for ours, theirs in (("harrell_c",) * 2, ("brier",) * 2, ("calibration_slope", "slope")):
        assert found[ours] == pytest.approx(WEIGHTED[theirs], abs=1e-5)


def test_the_test_of_proportional_hazards_holds_its_level_in_a_case_cohort_sample():
    rng = np.random.default_rng(0)
    found = []
    for _ in range(200):
        arm = rng.integers(2, size=3000)
        time = rng.exponential(20 * np.exp(0.5 * arm))
        weight = np.where(time < 1, 1.0, 15)
        rows = CountingProcess(0 * time, time.clip(max=1), (time < 1)[None], weight)
        kept = rng.random(3000) < 1 / weight
        model = ArmsModel(rows.among(kept), arm[kept], 2, 0 * arm[kept], None)
        found.append(model.fit(np.empty((kept.sum(), 0))).p_proportional)
    assert stats.kstest(found, "uniform").pvalue > 0.01


@pytest.mark.parametrize("seed", range(12))
def test_in_small_and_sparse_tables_every_value_is_sound_or_empty(seed):
    rng = np.random.default_rng(seed)
    frame = SAMPLE.sample(rng.integers(14, 50), random_state=seed)
    frame["cause"] *= (frame.arm != seed % 4) | (frame.cause == 2)
    frame["after"] = (frame.time - 3).clip(lower=0)
    options = [
        {"competing": "2"},
        {"weights": "w"},
        {"entry": "entry", "landmark": 0},
        {"time_lower": "after"},
    ][seed // 3]
    treatment = "whole_arm" if seed % 3 == 1 else "arm"
    horizon = [0.5, 5, 20][seed % 3]
    table = classical(
        frame, event="cause", event_value="1", treatment=treatment, horizon=horizon, **options
    ).dropna(subset="estimate")
    assert len(table) and (table.lower < table.upper).all()
    assert table.estimate.between(table.lower, table.upper).all()
    shares = table[table.scale.isin(["survival", "incidence", "competing_incidence"])]
    assert shares[LIMITS].abs().le(1).all(axis=None)
    assert shares[shares.reference.isna()].lower.ge(0).all()
    assert table.estimate[table.scale.str.endswith("ratio")].between(1e-4, 1e4).all()


def test_an_arm_without_events_has_clopper_and_pearsons_limit():
    frame = PATIENTS.assign(time=PATIENTS.time + 20 * (PATIENTS.arm == 2))
    size = (frame.arm == 2).sum()
    lower = 1 - stats.binomtest(0, size).proportion_ci().high
    np.testing.assert_allclose(own(classical(frame), "survival")[2], [1, lower, 1])
