"""The measures against scikit-survival's, and against R's where times are tied."""

import numpy as np
import pytest
from sksurv import metrics

from riaft_dist.prediction.evaluation import jackknife_groups, with_limits
from riaft_dist.prediction.measures import MEASURES, PredictedRisks
from riaft_dist.survival.outcome import Outcome
from tests.comparators.classical.test_against_r import PATIENTS, R


def measures(time, event, risk, horizon):
    found = PredictedRisks(Outcome.from_times(time, event), risk, horizon).measures(0.3)
    return dict(zip(MEASURES, found, strict=True))


def test_they_equal_scikit_survivals():
    rng = np.random.default_rng(0)
    rate = np.exp(rng.normal(size=700))
    time, limit, risk = rng.exponential(1 / rate), rng.exponential(2, 700), 1 - np.exp(-rate)
    y = np.rec.fromarrays([time <= limit, np.minimum(time, limit)], names="event,time")
    found = measures(y.time, y.event, risk, 1)
    assert found["harrell_c"] == pytest.approx(
        metrics.concordance_index_censored(y.event, y.time, risk)[0]
    )
    assert found["uno_c"] == pytest.approx(metrics.concordance_index_ipcw(y, y, risk, tau=1)[0])
    assert found["brier"] == pytest.approx(metrics.brier_score(y, y, 1 - risk, 1)[1][0])
    assert found["calibration_slope"] == pytest.approx(1, abs=0.12)  # the risks are the true ones
    assert found["observed_over_expected"] == pytest.approx(1, abs=0.06)
    alike = measures(
        y.time, y.event, np.full(700, found["observed_over_expected"] * risk.mean()), 1
    )
    assert found["brier_skill"] == pytest.approx(1 - found["brier"] / alike["brier"])


def test_with_tied_times_they_equal_rs():
    time, event, risk = (
        PATIENTS.time.to_numpy(float),
        PATIENTS.event.to_numpy(bool),
        PATIENTS.risk.to_numpy(),
    )
    found = measures(time, event, risk, 15)
    assert found["uno_c"] == pytest.approx(R["uno_c"], abs=1e-6)
    assert found["calibration_slope"] == pytest.approx(R["slope"], abs=1e-4)
    assert found["brier"] == pytest.approx(R["brier"], abs=1e-6)
    thresholds, above = np.array([0.3, 0.5]), np.array(R["risk_above"])
    treated = (risk >= thresholds[:, None]).mean(axis=1)
    expected = treated * (above - (1 - above) * thresholds / (1 - thresholds))
    benefits = PredictedRisks(Outcome.from_times(time, event), risk, 15).net_benefits(thresholds)
    np.testing.assert_allclose(benefits[0], expected, atol=1e-6)


def test_those_censored_just_at_the_horizon_count_as_event_free():
    time, event = np.array([1.0, 2, 5, 5, 5]), np.array([True, True, True, False, False])
    assert measures(time, event, np.full(5, 0.2), 5)["brier"] == pytest.approx(
        (3 * 0.64 + 2 * 0.04) / 5
    )


def test_intervals_hold_a_mean_over_clusters_of_very_different_sizes():
    rng, held = np.random.default_rng(0), []
    for _ in range(300):
        cluster = np.repeat(np.arange(25), rng.geometric(0.05, 25))
        values = rng.normal(size=25)[cluster] + rng.normal(size=cluster.size)
        groups = jackknife_groups(cluster, 50, rng)
        _, lower, upper = with_limits(lambda kept, v=values: v[kept].mean(keepdims=True), groups)
        held.append(lower[0] < 0 < upper[0])
    assert 0.91 < np.mean(held) < 0.985
