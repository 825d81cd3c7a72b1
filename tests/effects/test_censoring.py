import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

from riaft_dist.effects.aipcw import weighted_pseudo_outcomes
from riaft_dist.effects.censoring import censoring_weights
from riaft_dist.model.regression import Columns, linear_predictor
from riaft_dist.survival.outcome import Outcome

TIMES = np.linspace(0.1, 2, 20)


def columns_of(x):
    return Columns(np.asarray(x, "f4"), np.arange(len(x)))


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
    carried = censoring_weights(
        outcome.counting_process, columns_of(np.empty((0, 300))), np.zeros(300, int), visits
    )
    wrong = np.array([np.exp(-visits), visits / 3])[..., None] * np.ones(300)
    survival, rmst = weighted_pseudo_outcomes(outcome, visits, carried, wrong, True).mean(axis=-1)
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
    seen = columns_of([x] if censoring_model else np.empty((0, n)))
    carried = censoring_weights(outcome.counting_process, seen, np.zeros(n, int), TIMES)

    def curves(rate):
        survival = np.exp(-rate * TIMES[:, None])
        return np.array([survival, (1 - survival) / rate])

    true = curves(0.5 * np.exp(x))
    fitted = true if outcome_model else curves(np.full(n, 0.2))
    errors = (weighted_pseudo_outcomes(outcome, TIMES, carried, fitted, False) - true)[:, -1].mean(
        axis=-1
    )
    if outcome_model or censoring_model:
        assert np.abs(errors).max() < 0.01
    else:
        assert errors.min() > 0.03
