import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

from riaft_dist.effects.aipcw import martingale_terms
from riaft_dist.effects.censoring import at_risk_weights
from riaft_dist.model.regression import Columns, linear_predictor
from riaft_dist.survival.outcome import Outcome

TIMES = np.linspace(0.1, 2, 20)


def columns_of(x):
    return Columns(np.asarray(x, "f4"), np.arange(len(x)))


def pseudo_outcomes(outcome, x, times, fitted, horizon=None):
    cluster = np.zeros(outcome.size, int)
    weights, _ = at_risk_weights(
        outcome, columns_of(x), cluster, times, horizon or times[-1], fitted
    )
    return fitted + martingale_terms(outcome.kind, outcome.counting_process, times, weights, fitted)


def test_a_large_category_is_shrunk_as_a_random_effects_model_shrinks_it():
    rng = np.random.default_rng(0)
    level = np.arange(3000) % 300
    y = rng.normal(size=300)[level] + rng.normal(0, 2, 3000)
    columns = columns_of(np.empty((0, 3000))).with_factor(level)
    found = linear_predictor(columns, y, "normal", np.ones(3000))
    slope = np.polyfit(np.bincount(level, y) / 10, found[:300], 1)[0]
    assert slope == pytest.approx(1 / (1 + 4 / 10), abs=0.06)


def test_a_group_that_predicts_nothing_is_shrunk_away():
    rng = np.random.default_rng(0)
    x, ones = rng.normal(size=(21, 4000)), np.ones(4000)
    y = (rng.random(4000) < expit(x[0] - 0.5)).astype(float)
    found = linear_predictor(Columns(x.astype("f4"), np.arange(21) > 0), y, "logistic", ones)
    slopes = np.linalg.lstsq(np.vstack([ones, x]).T, found)[0]
    np.testing.assert_allclose(slopes[:2], [-0.5, 1], atol=0.1)
    assert np.abs(slopes[2:]).max() < 0.03


def test_without_covariates_the_pseudo_outcomes_give_kaplan_meier_even_with_ties():
    rng = np.random.default_rng(1)
    time, lost, visits = rng.integers(1, 9, 300), rng.integers(1, 9, 300), np.arange(1.0, 6)
    outcome = Outcome.from_times(np.minimum(time, lost).astype(float), time <= lost)
    wrong = np.array([np.exp(-visits / 2), np.cumsum(np.exp(-(visits - 1) / 2))])[
        ..., None
    ] * np.ones(300)
    survival, rmst = pseudo_outcomes(outcome, np.empty((0, 300)), visits, wrong, 3).mean(axis=-1)
    curve = stats.ecdf(stats.CensoredData.right_censored(outcome.time, ~outcome.event)).sf
    np.testing.assert_allclose(survival, curve.evaluate(visits), atol=1e-9)
    np.testing.assert_allclose(rmst, np.cumsum(curve.evaluate(visits - 1)), atol=1e-9)


@pytest.mark.parametrize(
    ("outcome_model", "censoring_model"), [(True, False), (False, True), (False, False)]
)
def test_either_model_makes_up_for_censoring_of_the_sick(outcome_model, censoring_model):
    rng, n = np.random.default_rng(2), 40_000
    x = rng.uniform(-1.5, 1.5, n)
    time, lost = rng.exponential(np.exp(-x) / [[0.5], [0.35]])
    outcome = Outcome.from_times(np.minimum(time, lost), time <= lost)
    seen = [x] if censoring_model else np.empty((0, n))

    def curves(rate):
        survival = np.exp(-rate * TIMES[:, None])
        return np.array([survival, (1 - survival) / rate])

    true = curves(0.5 * np.exp(x))
    fitted = true if outcome_model else curves(np.full(n, 0.2))
    errors = (pseudo_outcomes(outcome, seen, TIMES, fitted) - true)[:, -1].mean(axis=-1)
    if outcome_model or censoring_model:
        assert np.abs(errors).max() < 0.01
    else:
        assert errors.min() > 0.03
