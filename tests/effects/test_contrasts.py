"""contrasts.csv, propensity.parquet and --target, where the truth has a closed form."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.special import expit

from riaft_dist import InputError
from riaft_dist.effects.contrasts import e_value, median_times
from tests.fits import fit

SHORT = {"chains": 1, "burn_in": 400, "draws": 300, "cluster": None, "horizon": 1}
POOR = "The target overlaps the cohort poorly"


def rates(frame, drug):
    """The drug helps where x is low, and harms where it is high."""
    return np.exp(-0.3 + 0.3 * frame.x + drug * (0.6 * frame.x - 0.4))


def risk(frame, drug, time, weights=None):
    return np.average(-np.expm1(-time * rates(frame, drug)), weights=weights)


def patients(size, shift=0.0, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"x": rng.normal(shift, 1, size), "sex": rng.choice(["f", "m"], size)})
    frame["drug"] = 1 * (rng.random(size) < expit(frame.x - 0.7))
    time = rng.exponential(1 / rates(frame, frame.drug))
    limit = rng.uniform(0.5, 6, size)
    return frame.assign(days=np.minimum(time, limit), died=1 * (time <= limit))


COHORT = patients(4000)
TARGET = patients(1000, 0.9, seed=1)[["x", "sex"]]


@pytest.fixture(scope="module")
def result():
    return fit(COHORT, estimand="ato", target=TARGET, times=[0.4, 2], **SHORT)


def measure(result, name, estimand="ate", time=1):
    rows = result.contrasts.query("measure == @name and estimand == @estimand")
    return rows if name == "median" else rows.query("time == @time")


@pytest.mark.parametrize("time", [0.4, 1, 2])
@pytest.mark.parametrize("estimand", ["ate", "ato", "target"])
def test_each_populations_risks_are_recovered_at_each_time(result, estimand, time):
    frame = TARGET if estimand == "target" else COHORT
    overlap = expit(frame.x - 0.7) * expit(0.7 - frame.x) if estimand == "ato" else None
    true = [risk(frame, drug, time, overlap) for drug in (0, 1)]
    risks = measure(result, "risk", estimand, time).estimate.to_numpy()
    np.testing.assert_allclose(risks, true, atol=0.045)
    difference = measure(result, "risk_difference", estimand, time).iloc[0]
    ratio = measure(result, "risk_ratio", estimand, time).iloc[0]
    assert difference.estimate == pytest.approx(risks[1] - risks[0])
    assert ratio.estimate == pytest.approx(risks[1] / risks[0])
    assert (ratio.upper < 1) == (difference.upper < 0)


def test_the_target_has_another_effect_than_the_cohort(result):
    cohort, target = (measure(result, "risk_difference", own) for own in ("ate", "target"))
    assert cohort.upper.item() < target.lower.item()
    assert not any(POOR in warning for warning in result.warnings)


def test_the_difference_is_that_of_ate_csv(result):
    ate = result.ate.query("estimand == 'ato' and scale == 'survival'").iloc[0]
    row = measure(result, "risk_difference", "ato").iloc[0]
    np.testing.assert_allclose(
        [row.estimate, row.lower, row.upper], [-ate.estimate, -ate.upper, -ate.lower], atol=1e-6
    )


def test_medians_are_recovered_also_beyond_the_horizon(result):
    true = [brentq(lambda t, drug=drug: risk(COHORT, drug, t) - 0.5, 0.1, 9) for drug in (0, 1)]
    assert true[1] > 1
    found = measure(result, "median").estimate.to_numpy()
    np.testing.assert_allclose(found[:2], true, rtol=0.12)
    assert found[2] == pytest.approx(found[1] - found[0])


def test_the_exported_weights_give_the_balance_that_is_reported(result):
    table = result.propensity.join(COHORT, on="row")
    assert np.abs(table.propensity - expit((table.x - 0.7) * (2 * table.drug - 1))).mean() < 0.02
    np.testing.assert_allclose(table.weight, 1 - table.propensity, atol=1e-6)
    means = [np.average(own.x, weights=own.weight) for _, own in table.groupby("drug")]
    spread = np.sqrt(COHORT.groupby("drug").x.var().mean())
    after = result.balance.query("variable == 'x'").after.item()
    assert after == pytest.approx((means[1] - means[0]) / spread, abs=1e-4) and abs(after) < 0.02


def test_a_target_unlike_the_cohort_is_warned_of():
    far = TARGET.assign(x=TARGET.x + 4)
    result = fit(COHORT[:400], target=far, **SHORT | {"burn_in": 50, "draws": 50})
    assert any(POOR in warning and "'x'" in warning for warning in result.warnings)


def test_a_horizon_before_the_first_event_gives_narrow_limits_and_no_ratio():
    late = COHORT[:600].assign(days=COHORT.days + 2)
    result = fit(late, **SHORT)
    difference = measure(result, "risk_difference").iloc[0]
    assert -0.03 < difference.lower <= difference.estimate <= difference.upper < 0.03
    assert measure(result, "risk_ratio").estimate.isna().all()


@pytest.mark.parametrize(
    ("command", "option"),
    [
        ("select", {"estimand": "ato"}),
        ("validate", {"times": [1]}),
        ("select", {"target": TARGET}),
    ],
)
def test_a_command_without_effects_refuses_their_options_by_name(command, option):
    with pytest.raises(InputError, match=f"--{next(iter(option))}"):
        fit(COHORT, command, cluster=None, **option)


@pytest.mark.parametrize(
    ("ratio", "expected"),
    [
        ([2, 1.125, 4], [2 + 2**0.5, 1.5, 4 + 12**0.5]),
        ([0.5, 0.25, 1 / 1.125], [2 + 2**0.5, 1.5, 4 + 12**0.5]),
        ([1.125, 0.5, 1.5], [1.5, 1, 2 + 2**0.5]),
    ],
)
def test_the_e_value_follows_its_formula(ratio, expected):
    np.testing.assert_allclose(e_value(np.array(ratio, float)), expected)


def test_a_median_is_interpolated_unless_the_curve_is_in_steps():
    risks = np.array([[0.2, 0.1], [0.8, 0.4]])
    times = np.array([1.0, 3.0])
    np.testing.assert_allclose(median_times(risks, times, stepped=False), [2, np.inf])
    np.testing.assert_allclose(median_times(risks, times, stepped=True), [3, np.inf])
