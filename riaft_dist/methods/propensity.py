"""Each patient's chance of each arm, by a multinomial logistic model of covariates and cluster."""

from typing import Any
from warnings import catch_warnings

import numpy as np
from numpy.random import Generator

from riaft_dist.base.types import Array
from riaft_dist.data.cohort import Cohort

_FOLDS = 4
_MAX_TRAINING = 20_000


def propensity_scores(cohort: Cohort, codes: Array, rng: Generator) -> Array:
    """Estimate each patient's chance of each arm, (patients, arms), from a fit to others."""
    x, order = _features(cohort, codes), rng.permutation(cohort.size)
    scores = np.zeros((cohort.size, len(cohort.arm_labels)))
    for fold in range(_FOLDS):
        held, rest = order[fold::_FOLDS], np.delete(order, np.s_[fold::_FOLDS])[:_MAX_TRAINING]
        scores[held] = _predict(cohort, x, rest, held, None)
    return scores


def draw_propensities(cohort: Cohort, codes: Array, rng: Generator) -> Array:
    """Draw the propensities, (patients, arms), from their posterior by the Bayesian bootstrap."""
    known = rng.permutation(cohort.size)[:_MAX_TRAINING]
    weights = rng.standard_exponential(known.size)
    return _predict(cohort, _features(cohort, codes), known, np.arange(cohort.size), weights)


def _features(cohort: Cohort, codes: Array) -> Any:
    from scipy import sparse
    from sklearn.preprocessing import OneHotEncoder

    labelled = np.array([bool(levels) for levels in cohort.levels], bool)
    covariates = codes[: labelled.size]
    ranks = covariates[~labelled].T.astype(np.float32)
    ranks = (ranks - ranks.mean(axis=0)) / ranks.std(axis=0).clip(1e-6)
    indicators = OneHotEncoder().fit_transform(np.vstack([covariates[labelled], cohort.cluster]).T)
    return sparse.hstack([indicators, ranks, (ranks**2 - 1) / 2], "csr", np.float32)


def _predict(cohort: Cohort, x: Any, known: Array, new: Array, weights: Array | None) -> Array:
    from sklearn.linear_model import LogisticRegression

    scores, seen = np.zeros((new.size, len(cohort.arm_labels))), np.unique(cohort.arm[known])
    if seen.size == 1:
        scores[:, seen] = 1
        return scores
    with catch_warnings(action="ignore"):  # separated arms never converge
        # More covariates get a tighter prior, which keeps noise out of the scores.
        model = LogisticRegression(C=min(1, 2 / max(len(cohort.names), 1)), max_iter=200)
        scores[:, seen] = model.fit(x[known], cohort.arm[known], weights).predict_proba(x[new])
    return scores
