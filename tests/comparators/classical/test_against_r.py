"""classical.csv against R's `survival`, on tied times with clusters, entry and two causes."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from riaft_dist.comparators.classical import classical_rows
from riaft_dist.model.stage import ModelStage
from riaft_dist.survival.cox import CoxFit, hazard_ratio
from tests.cohorts import planned

HERE = Path(__file__).parent
R, PATIENTS = json.loads((HERE / "reference.json").read_text()), pd.read_csv(HERE / "patients.csv")
LIMITS = ["estimate", "lower", "upper"]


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
