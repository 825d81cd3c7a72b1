"""Stabilised inverse probability weights, from a stack of learners."""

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
from riaft_dist.methods.classical.complete_cohort import CompleteCohort, LinearTerms
from riaft_dist.survival.cox import indicators

_FOLDS = 5
_TRIMMED = 0.01  # of the weights, at each end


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
