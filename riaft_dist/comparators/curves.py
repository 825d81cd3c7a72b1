"""The paper's three comparators for effects: each patient's survival curve under each arm."""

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
    """Predict survival by a PEAMM whose smooth terms differ by arm.

    Parameters
    ----------
    patients : CompleteCohort
    times : (times,) array

    Returns
    -------
    (arms, patients, times) array
    """
    model = Peamm(patients, by_arm=True)
    arms = range(patients.n_arms)
    return np.exp([-model.cumulative_hazard(patients.given(arm), times) for arm in arms])


def ipw_cox_curves(patients: CompleteCohort, times: Array, weights: Array) -> Array:
    """Predict survival by an inverse-probability-weighted Cox model with a random intercept.

    S_a(t | x) = exp(-H0(t) exp(α_a + x'β_a + b)), for arm a and the cluster's intercept b.

    Parameters
    ----------
    patients : CompleteCohort
    times : (times,) array
    weights : (patients,) array
        From `stabilised_weights`.

    Returns
    -------
    (arms, patients, times) array
    """
    terms = LinearTerms(patients)

    def columns(some: CompleteCohort) -> Array:
        x = terms(some)[:, terms.owners >= 0]
        arms = indicators(some.arm, some.n_arms)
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
    """Predict survival by a weighted fit of Aalen's additive hazards model in each arm.

    S(t | x) = exp(-x'B(t)), where x has a constant, the covariates and the clusters' indicators.
    All but the constant have a ridge. The cumulative hazard is kept from being negative or falling.

    Parameters
    ----------
    patients : CompleteCohort
    times : (times,) array
    weights : (patients,) array

    Returns
    -------
    (arms, patients, times) array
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
    """Estimate the cumulative coefficients of the additive hazards model (Aalen 1989).

    At the event of patient i, B(t) jumps by (X'WX + diag(ridges))⁻¹ w_i x_i, where X holds the rows
    that are at risk.

    Parameters
    ----------
    outcome : Outcome
        Right-censored.
    x : (patients, columns) array
    weights : (patients,) array
    ridges : (columns,) array
    times : (times,) array

    Returns
    -------
    (times, columns) array
    """
    order = np.argsort(outcome.time, kind="stable")
    time, x, weighted = outcome.time[order], x[order], (x * weights[:, None])[order]
    events = np.flatnonzero(outcome.event[order] & (time <= times.max()))
    squares = np.cumsum((weighted[:, :, None] * x[:, None, :])[::-1], axis=0)[::-1]
    at_risk = squares[np.searchsorted(time, time[events])] + np.diag(ridges)
    jumps = np.linalg.solve(at_risk, weighted[events, :, None])[..., 0]
    totals = np.vstack([np.zeros(x.shape[1]), np.cumsum(jumps, axis=0)])
    return totals[np.searchsorted(time[events], times, "right")]


def stacked_propensities(patients: CompleteCohort, seed: int) -> Array:
    """Estimate the propensity scores by a super learner (van der Laan, Polley and Hubbard 2007).

    It is the convex combination, with the best likelihood, of the cross-validated predictions of
    two logistic regressions and two boosted models.

    Parameters
    ----------
    patients : CompleteCohort
    seed : int
        For the folds.

    Returns
    -------
    (patients, arms) array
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
    """Compute the stabilised weights P(A = a) / e_a(x), truncated at percentiles 1 and 99.

    Parameters
    ----------
    arm : (patients,) array of int
    propensities : (patients, arms) array

    Returns
    -------
    (patients,) array
    """
    weights = np.bincount(arm)[arm] / arm.size / propensities[np.arange(arm.size), arm]
    return np.clip(weights, *np.quantile(weights, [_TRIMMED, 1 - _TRIMMED]))
