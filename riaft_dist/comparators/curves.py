"""Each patient's survival under each arm, (arms, patients, times), by the three comparators."""

from warnings import catch_warnings

import numpy as np
from lightgbm import LGBMClassifier
from scipy.optimize import minimize
from scipy.special import softmax
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import StratifiedKFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer

from riaft_dist.base.types import Array
from riaft_dist.comparators.complete_cohort import CompleteCohort, LinearTerms
from riaft_dist.comparators.frailty import FrailtyModel
from riaft_dist.comparators.peamm import Peamm
from riaft_dist.survival.cox import indicators
from riaft_dist.survival.outcome import Outcome

_SHRINKAGE = 1.0  # patients' worth, on each standardised column and each cluster's intercept
_FOLDS = 5
_TRIMMED = 0.01  # of the weights, at each end


def peamm_curves(patients: CompleteCohort, times: Array) -> Array:
    model = Peamm(patients, by_arm=True)
    arms = range(patients.n_arms)
    return np.exp([-model.cumulative_hazard(patients.given(arm), times) for arm in arms])


def ipw_cox_curves(patients: CompleteCohort, times: Array, weights: Array) -> Array:
    """Predict survival by a weighted Cox model with a random intercept and each arm's slopes."""
    terms = LinearTerms(patients)

    def columns(some: CompleteCohort) -> Array:
        x, arms = terms(some)[:, terms.owners >= 0], indicators(some.arm, some.n_arms)
        return np.column_stack([arms[:, 1:], *(x * arm[:, None] for arm in arms.T)])

    model = FrailtyModel(patients, columns(patients), weights=weights)
    coefficients = model.fit().coefficients

    def linear(some: CompleteCohort) -> Array:
        return model.with_clusters(columns(some), some) @ coefficients

    steps = np.concatenate([[0], model.likelihood.baseline(linear(patients))])
    baseline = steps[np.searchsorted(model.likelihood.times, times, "right")]
    risks = np.exp([linear(patients.given(arm)) for arm in range(patients.n_arms)])
    return np.exp(-risks[:, :, None] * baseline)


def additive_curves(patients: CompleteCohort, times: Array, weights: Array) -> Array:
    """Predict survival by Aalen's additive hazards in each arm.

    The fit is weighted, and the clusters' intercepts are shrunk.
    """
    terms = LinearTerms(patients)
    covariates = terms(patients)[:, terms.owners >= 0]
    x = FrailtyModel.with_clusters(np.column_stack([np.ones(weights.size), covariates]), patients)
    ridges = np.where(np.arange(x.shape[1]) > 0, _SHRINKAGE, 0.0)
    curves = []
    for arm in range(patients.n_arms):
        own = patients.arm == arm
        outcome = patients.outcome.among(own)
        hazard = x @ aalen(outcome, x[own], weights[own], ridges, times).T
        curves.append(np.exp(-np.maximum.accumulate(hazard.clip(0), axis=1)))
    return np.array(curves)


def aalen(outcome: Outcome, x: Array, weights: Array, ridges: Array, times: Array) -> Array:
    """The cumulative coefficients, (times, columns): each event regressed on its risk set."""
    order = np.argsort(outcome.time, kind="stable")
    time, x, weighted = outcome.time[order], x[order], (x * weights[:, None])[order]
    events = np.flatnonzero(outcome.event[order] & (time <= times.max()))
    squares = np.cumsum((weighted[:, :, None] * x[:, None, :])[::-1], axis=0)[::-1]
    at_risk = squares[np.searchsorted(time, time[events])] + np.diag(ridges)
    jumps = np.linalg.solve(at_risk, weighted[events, :, None])[..., 0]
    totals = np.vstack([np.zeros(x.shape[1]), np.cumsum(jumps, axis=0)])
    return totals[np.searchsorted(time[events], times, "right")]


def stacked_propensities(patients: CompleteCohort, seed: int) -> Array:
    """Estimate each patient's chance of each arm, (patients, arms), by a stack of learners.

    The stack is the mix of their cross-validated predictions that has the best likelihood.
    """
    terms = LinearTerms(patients)
    clusters = indicators(patients.cluster, patients.n_clusters)
    x = np.column_stack([terms(patients)[:, terms.owners >= 0], clusters])
    boosting = {"n_estimators": 80, "n_jobs": 1, "verbose": -1, "max_bin": 63}
    learners = [
        LogisticRegression(max_iter=300),
        make_pipeline(SplineTransformer(n_knots=4, degree=2), LogisticRegression(max_iter=300)),
        LGBMClassifier(max_depth=2, learning_rate=0.1, **boosting),  # type: ignore[arg-type]
        LGBMClassifier(max_depth=4, learning_rate=0.05, **boosting),  # type: ignore[arg-type]
    ]
    folds = StratifiedKFold(_FOLDS, shuffle=True, random_state=seed % 2**32)
    with catch_warnings(action="ignore"):
        scores = np.array(
            [
                cross_val_predict(m, x, patients.arm, cv=folds, method="predict_proba")
                for m in learners
            ]
        )
    own = scores[:, np.arange(len(x)), patients.arm]
    best = minimize(lambda mix: -np.log(softmax(mix) @ own).mean(), np.zeros(len(learners)))
    return np.tensordot(softmax(best.x), scores, 1)


def stabilised_weights(arm: Array, propensities: Array) -> Array:
    weights = np.bincount(arm)[arm] / arm.size / propensities[np.arange(arm.size), arm]
    return np.clip(weights, *np.quantile(weights, [_TRIMMED, 1 - _TRIMMED]))
