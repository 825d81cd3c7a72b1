"""The propensity model, against the true chances of simulated arms."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, softmax
from sklearn.linear_model import LogisticRegression

from riaft_dist.effects.propensity import PropensityModel
from riaft_dist.model.kernels import load_kernels
from riaft_dist.model.stage import ModelStage
from tests.cohorts import planned

N = 3000
X = pd.DataFrame(np.random.default_rng(0).uniform(-1, 1, (N, 4)), columns=list("abcd")).assign(
    stage=np.resize(["early", "middle", "late"], N), site=np.arange(N) // 300
)


def arms_from(chances):
    """Draw each patient's arm from chances (patients, arms), always with the same seed."""
    return (np.random.default_rng(1).random((len(chances), 1)) > chances.cumsum(axis=1)).sum(axis=1)


def stage_of(frame, chances):
    days = np.random.default_rng(3).exponential(size=len(frame))
    frame = frame.assign(drug=arms_from(chances), days=days, died=1)
    plan, cohort, _ = planned(frame, "effects")
    load_kernels()
    return ModelStage.of(plan, plan.effects, cohort)


def scores_of(stage):
    return PropensityModel(stage).scores(stage.observed_codes, np.random.default_rng(0))


def two_arms(chance):
    return np.column_stack([1 - chance, chance])


def error_of(chances, frame=X):
    """The root mean squared error of the scores."""
    stage = stage_of(frame, chances)
    scores = scores_of(stage)
    np.testing.assert_allclose(scores.sum(axis=1), 1, atol=1e-6)
    return np.sqrt(np.mean((scores - chances[stage.cohort.rows]) ** 2))


@pytest.mark.parametrize("n_arms", [2, 3])
def test_a_slope_a_curve_a_category_and_the_clusters_preference_are_recovered(n_arms):
    preference = np.linspace(-1, 1, 10)[X.site]
    log_odds = [0 * X.a, X.a + 2 * X.b**2 - (X.stage == "late") + preference - 0.5, 0.8 * X.c]
    chances = softmax(np.transpose(log_odds[:n_arms]), axis=1)
    terms = np.column_stack([X.a, X.b**2, X.c, X.stage == "late", np.eye(10)[X.site]])
    oracle = LogisticRegression(C=1e6).fit(terms, arms_from(chances)).predict_proba(terms)
    # The model has about twice the oracle's terms.
    assert error_of(chances) < 1.6 * np.sqrt(np.mean((oracle - chances) ** 2))


@pytest.mark.parametrize(
    ("log_odds", "share"),
    [(3 * X.a * X.b, 0.25), (3.0 * ((X.a.abs() < 0.5) == (X.b > 0)) - 1.5, 0.4)],
    ids=["a product", "a rule"],
)
def test_an_interaction_is_found_that_no_additive_model_can(log_odds, share):
    chances = two_arms(expit(log_odds))
    additive = chances[:, 1].std()  # neither variable says anything alone
    assert error_of(chances) < share * additive


def test_in_a_randomised_trial_the_scores_are_the_arms_shares():
    assert error_of(two_arms(np.full(N, 0.3))) < 2 * np.sqrt(0.3 * 0.7 / N)


def test_clusters_that_each_have_one_arm_are_no_predictor_of_it():
    stage = stage_of(X, two_arms(1.0 * (X.site % 2)))
    assert np.abs(scores_of(stage) - 0.5).max() < 0.1


def test_a_category_of_hundreds_of_levels_enters_whole():
    level = np.arange(N) % 200
    chances = two_arms(expit(np.where(level < 100, -1.5, 1.5)))
    assert (
        error_of(chances, X.assign(code=[f"C{k:03d}" for k in level])) < 0.35 * chances[:, 1].std()
    )


def test_a_sample_of_the_untreated_gives_the_populations_scores():
    chances = two_arms(expit(X.a - 1.5))
    arm = arms_from(chances)
    kept = (arm == 1) | (np.arange(N) % 4 == 0)
    frame = X.assign(drug=arm, days=1.0 + X.index, died=1, w=4 - 3 * arm)[kept]
    plan, cohort, _ = planned(frame, "effects", weights="w")
    errors = scores_of(ModelStage.of(plan, plan.effects, cohort)) - chances[kept][cohort.rows]
    assert np.abs(errors).mean() < 0.025


def test_bootstrapped_scores_vary_as_a_share_of_so_many_patients_does():
    stage = stage_of(X[["stage", "site"]][:600], two_arms(np.full(600, 0.3)))
    rng = np.random.default_rng(0)
    model = PropensityModel(stage)
    terms = model.terms(stage.observed_codes, rng)
    shares = [model.fit(terms, rng.exponential(size=600))[:, 1].mean() for _ in range(60)]
    assert np.std(shares) == pytest.approx(np.sqrt(0.3 * 0.7 / 600), rel=0.25)
    assert np.mean(shares) == pytest.approx(stage.cohort.arm.mean(), abs=0.01)
