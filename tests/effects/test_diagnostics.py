import numpy as np
import pandas as pd
import pytest

from riaft_dist.effects.balance import check_overlap, common_support
from riaft_dist.effects.calibration import calibration, curves_by_arm, time_grid
from riaft_dist.effects.propensity import CrossFitted
from riaft_dist.sampler.rules import make_rules
from tests.cohorts import prepared, trial
from tests.fits import fit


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


def test_a_sound_fit_passes_its_checks_and_a_poor_one_is_warned_of(whole):
    assert whole.summary["diagnostics"]["warnings"] == []
    traces = whole.posterior(3)
    assert (
        traces["sigma"].shape == (2, 250) and (traces["sigma"][1] == whole.draws.sigma[-250:]).all()
    )
    pooled = whole.draws[1::2]
    assert pooled["ate: new vs placebo"].mean() == pytest.approx(whole.ate.estimate[6])

    frame = trial(2000)
    frame["drug"] = frame.drug.mask(frame.stage == "late", "low")
    early = np.random.default_rng(0).random(2000) < 0.3
    frame = frame.assign(days=np.where(early, frame.days / 50, 400), died=early)
    poor = fit(frame, trees=30, burn_in=0, draws=40, horizon=900, model="plain")
    for part in ("beyond the longest", "not mixed", "differs from Kaplan-Meier", "common support"):
        assert part in " ".join(poor.warnings)


@pytest.mark.slow
def test_a_treatment_crowded_out_by_covariates_is_warned_of():
    frame = trial(200).join(pd.DataFrame(np.random.default_rng(0).normal(size=(200, 150))))
    result = fit(frame, trees=30, burn_in=100, draws=150, model="plain")
    assert any("raise --trees" in warning for warning in result.warnings)
