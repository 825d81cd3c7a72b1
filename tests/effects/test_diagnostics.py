import numpy as np
import pytest

from riaft_dist.effects.balance import check_overlap, common_support
from riaft_dist.effects.calibration import calibration, curves_by_arm, time_grid
from riaft_dist.effects.propensity import CrossFitted
from riaft_dist.model.convergence import convergence
from riaft_dist.sampler.rules import make_rules
from tests.cohorts import prepared, trial

NOISE = np.random.default_rng(0).normal(size=(3, 2, 400))


@pytest.mark.parametrize(
    ("trace", "message"),
    [
        (NOISE, None),
        (NOISE + 10 * np.arange(3)[:, None, None], None),  # imputations may differ
        (NOISE[:, :1], None),
        (NOISE + np.arange(2)[:, None], "not mixed"),
        (NOISE[:, :1] + np.linspace(0, 3, 400), "not mixed"),
        (NOISE[:1, :, :20], "not mixed"),
        (NOISE[..., :3], "too short"),
    ],
)
def test_convergence(trace, message):
    warnings = []
    rows = convergence({"sigma": trace}, warnings)
    if message:
        assert message in warnings[0] and "--draws" in warnings[0]
    else:
        assert not warnings and rows[0].r_hat < 1.01
        assert rows[0].ess == pytest.approx(trace.size, rel=0.2)


def test_kaplan_meier_by_hand():
    frame = trial(12).assign(drug=["a", "b"] * 6, days=np.repeat([1, 2, 2, 3, 4, 5], 2))
    cohort, _ = prepared(frame.assign(died=np.repeat([1, 1, 0, 0, 1, 0], 2)))
    (curves,) = curves_by_arm(cohort, np.array([0, 1, 2.5, 4, 6]), 0)
    np.testing.assert_allclose(curves.estimate[1], [1, 5 / 6, 2 / 3, 1 / 3, np.nan])
    np.testing.assert_array_equal(curves.at_risk[1], [6, 6, 3, 2, 0])


@pytest.mark.parametrize(("error", "misfit"), [(0, False), (0.08, True)])
def test_calibration_tells_a_wrong_curve_from_chance(error, misfit):
    days = np.random.default_rng(0).exponential(size=3000)
    cohort, warnings = prepared(trial(3000).assign(days=days, died=1))
    (curves,) = curves_by_arm(cohort, time_grid(cohort, None), 0)
    fitted = np.exp(-curves.times) + np.array([[0], [error], [0]])
    rows = calibration(cohort.arm_labels, [curves], fitted[None], warnings)
    assert [row.misfit for row in rows] == [False, misfit, False]
    assert ("in arm 'new'" in " ".join(warnings)) == misfit


def overlap_of(frame):
    cohort, warnings = prepared(frame)
    codes = make_rules(cohort.values, list(map(len, cohort.levels))).encode(cohort.values)
    scores = CrossFitted(cohort).scores(codes, np.random.default_rng(0))
    return check_overlap(cohort.arm_labels, common_support(scores, cohort.arm), warnings), warnings


@pytest.mark.parametrize("n", [60, 2000])
def test_randomised_arms_overlap(n):
    found, _ = overlap_of(trial(n).assign(drug=np.arange(n) % 3))
    assert not found.poor and found.outside < 40


def test_patients_who_could_get_only_one_arm_are_counted():
    frame = trial(2000)
    found, warnings = overlap_of(
        frame.assign(drug=frame.coin * (frame.stage != "late")).drop(columns="coin")
    )
    assert found.by_arm["0"] == pytest.approx((frame.stage == "late").sum(), rel=0.05)
    assert found.by_arm["1"] < 20 and "outside common support" in warnings[0]


def test_an_arm_of_one_patient():
    assert overlap_of(trial(40).assign(drug=["a"] * 39 + ["b"]))[0].poor
