"""The propensity models, against the true chances of simulated arms."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, softmax
from sklearn.linear_model import LogisticRegression

from riaft_dist.effects.propensity import Bootstrapped, CrossFitted, RidgeAndTrees
from riaft_dist.model.kernels import load_kernels
from riaft_dist.model.stage import ModelStage
from tests.cohorts import planned

N = 3000
X = pd.DataFrame(np.random.default_rng(0).uniform(-1, 1, (N, 4)), columns=list("abcd")).assign(
    stage=np.resize(["early", "middle", "late"], N), site=np.arange(N) // 300
)
MODELS = {
    "ridge and trees": RidgeAndTrees,
    "cross-fitted": lambda stage: CrossFitted(stage.cohort),
    "bootstrapped": lambda stage: Bootstrapped(stage.cohort),
}


def arms_from(chances):
    """Draw each patient's arm from chances (patients, arms), always with the same seed."""
    return (np.random.default_rng(1).random((len(chances), 1)) > chances.cumsum(axis=1)).sum(axis=1)


def stage_of(frame, chances):
    days = np.random.default_rng(3).exponential(size=len(frame))
    frame = frame.assign(drug=arms_from(chances), days=days, died=1)
    plan, cohort, _ = planned(frame, "effects")
    load_kernels()
    return ModelStage.of(plan, plan.effects, cohort)


def scores_of(model, stage, seed=0):
    return MODELS[model](stage).scores(stage.observed_codes, np.random.default_rng(seed))


def two_arms(chance):
    return np.column_stack([1 - chance, chance])


def error_of(model, chances):
    """The root mean squared error of the scores."""
    stage = stage_of(X, chances)
    scores = scores_of(model, stage)
    np.testing.assert_allclose(scores.sum(axis=1), 1, atol=1e-6)
    return np.sqrt(np.mean((scores - chances[stage.cohort.rows]) ** 2))


@pytest.mark.parametrize("n_arms", [2, 3])
@pytest.mark.parametrize("model", MODELS)
def test_a_slope_a_curve_a_category_and_the_clusters_preference_are_recovered(model, n_arms):
    preference = np.linspace(-1, 1, 10)[X.site]
    log_odds = [0 * X.a, X.a + 2 * X.b**2 - (X.stage == "late") + preference - 0.5, 0.8 * X.c]
    chances = softmax(np.transpose(log_odds[:n_arms]), axis=1)
    terms = np.column_stack([X.a, X.b**2, X.c, X.stage == "late", np.eye(10)[X.site]])
    oracle = LogisticRegression(C=1e6).fit(terms, arms_from(chances)).predict_proba(terms)
    # The models have about twice the oracle's terms, and a bootstrap doubles the variance again.
    allowed = 2.2 if model == "bootstrapped" else 1.6
    assert error_of(model, chances) < allowed * np.sqrt(np.mean((oracle - chances) ** 2))


@pytest.mark.parametrize(
    ("log_odds", "share"),
    [(3 * X.a * X.b, 0.25), (3.0 * ((X.a.abs() < 0.5) == (X.b > 0)) - 1.5, 0.4)],
    ids=["a product", "a pattern for trees"],
)
def test_ridge_and_trees_finds_an_interaction_that_no_additive_model_can(log_odds, share):
    chances = two_arms(expit(log_odds))
    additive = chances[:, 1].std()  # neither variable says anything alone
    assert error_of("ridge and trees", chances) < share * additive


def test_in_a_randomised_trial_ridge_and_trees_gives_the_arms_shares():
    assert error_of("ridge and trees", two_arms(np.full(N, 0.3))) < 2 * np.sqrt(0.3 * 0.7 / N)


def test_clusters_that_each_have_one_arm_are_no_predictor_of_it():
    stage = stage_of(X, two_arms(1.0 * (X.site % 2)))
    assert np.abs(scores_of("ridge and trees", stage) - 0.5).max() < 0.1


def test_a_cross_fitted_score_has_not_seen_the_patients_own_arm():
    noise = pd.DataFrame(np.random.default_rng(2).normal(size=(400, 60))).add_prefix("z")
    stage = stage_of(noise.assign(site=np.arange(400) % 4), two_arms(np.full(400, 0.5)))

    def correlation(model):
        return np.corrcoef(scores_of(model, stage)[:, 1], stage.cohort.arm)[0, 1]

    assert abs(correlation("cross-fitted")) < 3 / np.sqrt(400) < correlation("bootstrapped")


def test_bootstrapped_scores_vary_as_a_share_of_so_many_patients_does():
    stage = stage_of(X[["stage", "site"]][:600], two_arms(np.full(600, 0.3)))
    shares = [scores_of("bootstrapped", stage, seed)[:, 1].mean() for seed in range(60)]
    assert np.std(shares) == pytest.approx(np.sqrt(0.3 * 0.7 / 600), rel=0.25)
    assert np.mean(shares) == pytest.approx(stage.cohort.arm.mean(), abs=0.01)
