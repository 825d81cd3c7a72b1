"""Sampling weights: what is refused, and that the findings are the sampled population's."""

import numpy as np
import pandas as pd
import pytest

from riaft_dist import InputError, evaluate, predict
from riaft_dist.base.errors import alerts_in
from tests.cohorts import planned, prepared, trial
from tests.fits import fit

HORIZON = 3
SHORT = {"chains": 1, "burn_in": 400, "draws": 300, "horizon": HORIZON, "cluster": None}


def risk(frame, treated):
    return -np.expm1(-HORIZON * np.exp(-3.8 + 0.6 * frame.x - 0.5 * treated))


def population(size=30_000):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=size), "noise": rng.normal(size=size)})
    frame["drug"] = 1 * (rng.logistic(size=size) < 0.6 * frame.x)
    time = rng.exponential(-HORIZON / np.log1p(-risk(frame, frame.drug)))
    limit = rng.uniform(2, 6, size)
    return frame.assign(days=np.minimum(time, limit), died=1 * (time <= limit))


def case_cohort(whole, seed):
    chances = np.where(whole.died, 0.3, 0.04)
    chosen = np.random.default_rng(seed).random(len(whole)) < chances
    return whole.assign(w=1 / chances)[chosen].reset_index(drop=True)


WHOLE = population()
SAMPLE = case_cohort(WHOLE, 1)


@pytest.fixture(scope="module")
def result():
    return fit(SAMPLE, weights="w", **SHORT)


def test_a_case_cohort_sample_gives_the_populations_risks(result):
    assert SAMPLE.died.mean() > 4 * WHOLE.died.mean()
    risks = result.contrasts.query("measure == 'risk'").set_index("treatment")
    for arm in (0, 1):
        row = risks.loc[str(arm)]
        assert row.estimate == pytest.approx(risk(WHOLE, arm).mean(), rel=0.2)
        # About 300 cases and 550 others in each arm allow a relative error of about 0.07.
        assert 0.2 < (row.upper - row.lower) / row.estimate < 0.5


def test_the_weights_balance_the_population(result):
    row = result.balance.query("variable == 'x'").iloc[0]
    means = WHOLE.groupby("drug").x
    assert row.before == pytest.approx(means.mean().diff()[1] / means.std().mean(), abs=0.12)
    assert abs(row.after) < 0.06


def test_a_patients_predicted_risk_is_the_populations(result):
    patients = WHOLE[:2000]
    table = predict(result, patients).query("scale == 'survival' and reference.isna()")
    predicted = 1 - table.query("treatment == '0'").estimate.to_numpy()
    assert predicted.mean() == pytest.approx(risk(patients, 0).mean(), rel=0.25)
    assert np.corrcoef(predicted, risk(patients, 0))[0, 1] > 0.85


def test_an_evaluation_in_a_sample_agrees_with_one_in_the_population(result, store):
    def measures(data):
        table = evaluate(result, data, tracking_uri=store).table
        return table[table.cluster.isna()].set_index("measure").estimate

    other = WHOLE[:12_000]
    whole = measures(other)
    sampled = measures(case_cohort(other, 2))
    for name, tolerance in {
        "brier": 0.01,
        "harrell_c": 0.04,
        "observed_over_expected": 0.2,
    }.items():
        assert sampled[name] == pytest.approx(whole[name], abs=tolerance)


def test_the_scale_of_the_weights_does_not_matter():
    options = SHORT | {"weights": "w", "burn_in": 50, "draws": 50}
    few = SAMPLE[::4]
    first, second = (fit(few.assign(w=few.w * scale), **options).ate for scale in (1, 1024))
    pd.testing.assert_frame_equal(first, second, rtol=1e-4)


@pytest.mark.parametrize("bad", [-1, np.nan, "heavy", np.inf])
def test_a_weight_that_is_no_positive_number_is_refused_with_its_row(bad):
    frame = trial(60).assign(w=pd.Series([2.0] * 6 + [bad] + [1.0] * 53))
    with pytest.raises(InputError, match=r"'w'.*row 7"):
        prepared(frame, weights="w")


def test_rows_of_weight_zero_are_left_out_with_a_warning():
    cohort, warnings = prepared(trial(60).assign(w=np.arange(60) % 6), weights="w")
    assert cohort.size == 50 and "w" not in cohort.names
    assert any("10 rows" in warning and "'w'" in warning for warning in warnings)


@pytest.mark.parametrize("name", ["sampling_weight", "q17"])
@pytest.mark.parametrize("excluded", [False, True])
def test_weights_that_are_not_declared_get_an_alert_that_names_the_option(name, excluded):
    frame = SAMPLE.assign(w=np.where(SAMPLE.died, 1, 7.5)).rename(columns={"w": name})
    _, warnings = prepared(frame, cluster=None, exclude=[name] * excluded)
    (alert,) = alerts_in(warnings)
    assert f"--weights {name}" in alert and "--exclude" not in alert


def test_a_body_weight_gets_no_alert():
    frame = trial(200).assign(weight=np.random.default_rng(0).normal(75, 9, 200))
    assert not alerts_in(prepared(frame)[1])


def test_the_selection_says_that_it_is_unweighted():
    *_, warnings = planned(SAMPLE, "select", weights="w", cluster=None)
    assert any("selection" in warning and "weights" in warning for warning in warnings)


def test_the_comparators_refuse_weights():
    with pytest.raises(InputError, match="--weights"):
        planned(SAMPLE, "validate", weights="w", cluster=None, comparators=True)
