"""What a small forest finds in the choice of an arm that an additive model has missed."""

import numpy as np
from numpy.random import Generator

from riaft_dist.base.types import Array
from riaft_dist.methods.weights.regression import MAX_TRAINING
from riaft_dist.sampler.chain import Chain, make_design, make_response
from riaft_dist.sampler.draws import Schedule
from riaft_dist.sampler.evaluation import evaluate_forests
from riaft_dist.sampler.priors import default_prior
from riaft_dist.sampler.rules import Rules
from riaft_dist.survival.outcome import Outcome

_FOLDS = 4
_TREES = 15
_SCHEDULE = Schedule(burn_in=600, draws=600, kept=40)
_SHRINK = 2  # of the leaves' variance: little is expected to be left
_CLEAR = 2.0  # standard errors


def missed_log_odds(
    rules: Rules, codes: Array, given: Array, chances: Array, rng: Generator
) -> Array:
    """Predict what each patient's log odds lack, by BART on other patients' residuals."""
    residuals = Outcome.from_log_times(given - chances)
    prior, order = default_prior(residuals, _TREES), rng.permutation(given.size)
    prior, missed = (
        prior._replace(leaf_variance=prior.leaf_variance / _SHRINK),
        np.zeros(given.size),
    )
    for fold in range(_FOLDS):
        held, rest = order[fold::_FOLDS], np.delete(order, np.s_[fold::_FOLDS])[:MAX_TRAINING]
        chain = Chain(make_design(rules, codes[:, rest], np.zeros(0)), prior, _TREES)
        draws = chain.posterior(make_response(residuals.among(rest), prior), _SCHEDULE, rng)
        fitted = evaluate_forests(draws, rules, codes[:, held]).mean(axis=0)
        missed[held] = fitted - fitted.mean()  # a fold's level only mirrors the other folds'
    return missed / (chances * (1 - chances)).mean()


def is_informative(missed: Array, given: Array, chances: Array) -> bool:
    """Tell whether the forest clearly predicts the residuals, by a one-sided score test."""
    scores = missed * (given - chances)
    return bool(scores.sum() > _CLEAR * np.sqrt((scores**2).sum()))
