"""What boosted trees find in the choice of an arm that an additive model has missed."""

import numpy as np
from numpy.random import Generator

from riaft_dist.base.types import Array
from riaft_dist.methods.weights.regression import MAX_TRAINING

_FOLDS = 4
_ROUNDS = 80
_CLEAR = 2.0  # standard errors
_TREES = {
    "objective": "binary",
    "learning_rate": 0.08,
    "num_leaves": 6,
    "min_data_in_leaf": 30,
    "lambda_l2": 10.0,
    "max_bin": 15,
    "num_threads": 1,
    "deterministic": True,
    "force_col_wise": True,
    "verbose": -1,
}


def missed_log_odds(codes: Array, given: Array, log_odds: Array, rng: Generator) -> Array:
    """Predict what each patient's log odds lack, from trees that were fitted to other patients."""
    import lightgbm  # slow to import

    x, order, missed = codes.T.astype(np.float32), rng.permutation(given.size), np.zeros(given.size)
    for fold in range(_FOLDS):
        held, rest = order[fold::_FOLDS], np.delete(order, np.s_[fold::_FOLDS])[:MAX_TRAINING]
        training = lightgbm.Dataset(x[rest], given[rest], init_score=log_odds[rest])
        trees = lightgbm.train(_TREES, training, _ROUNDS)
        missed[held] = trees.predict(x[held], raw_score=True, num_threads=1)
    return missed


def is_informative(missed: Array, given: Array, chances: Array) -> bool:
    """Tell whether the trees clearly predict the residuals, by a one-sided score test."""
    scores = (missed - missed.mean()) * (given - chances)
    return bool(scores.sum() > _CLEAR * np.sqrt((scores**2).sum()))
