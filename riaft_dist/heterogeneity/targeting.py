"""Tests of predicted effects and of rules, by sequential cross-fitting (Wager 2024).

Patients come in a random order, and each evaluation fold is predicted from a model of the earlier
folds. Unlike those of a cross-validation, the folds' errors are then uncorrelated.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr, ndtri

from riaft_dist.base.types import Array

_FOLD_OF_SIXTH = np.array([0, 0, 1, 2, 3, 4])  # the first third is only for training
LAST_FOLD = 4


class FoldPredictions(NamedTuple):
    """What the model of the training folds predicts for one evaluation fold."""

    patients: Array
    benefits: Array  # (arms, patients), predicted
    ruled: Array  # (patients,) the arm that the simple rule gives
    alike: int  # the best arm for everyone


class GainEstimate(NamedTuple):
    """A benefit with its 95% limits, from a normal approximation."""

    estimate: float
    lower: float
    upper: float
    p_value: float  # one-sided, against no gain


def sequential_folds(arm: Array, rng: Generator) -> Array:
    """Give each patient a fold from 0 to `LAST_FOLD`, dealing out each arm evenly."""
    folds = np.empty(arm.size, int)
    folds[np.lexsort([rng.permutation(arm.size), arm])] = np.resize(_FOLD_OF_SIXTH, arm.size)
    return folds


def variation(folds: Sequence[FoldPredictions], scores: Array, weights: Array) -> GainEstimate:
    """Estimate how much more those gain who were predicted to gain more, than the others.

    It is a weighted sum of AIPW scores, in which each patient counts by how far their predicted
    effect is from their fold's mean. Its mean is 0 if the effect is constant.

    Parameters
    ----------
    folds : sequence of FoldPredictions
    scores : (arms, patients) array
        The doubly robust benefits.
    weights : (patients,) array
        The sampling weights.

    Returns
    -------
    GainEstimate
    """
    terms = []
    spread = 0.0
    for fold in folds:
        own = weights[fold.patients]
        predicted = _interaction(fold.benefits, own)
        terms.append(own * (predicted * _interaction(scores[:, fold.patients], own)).sum(axis=0))
        spread += own @ np.ptp(predicted, axis=0) / 4
    together = np.concatenate(terms) / max(spread, 1e-300)
    return _with_limits(together.sum(), np.sqrt(together @ together))


def rule_gain(folds: Sequence[FoldPredictions], scores: Array, weights: Array) -> GainEstimate:
    """Estimate the value of the rule over giving all the same arm, as a mean of AIPW scores.

    It is the mean of Γ_i(rule's arm) - Γ_i(best single arm) over the evaluation folds.

    Parameters
    ----------
    folds : sequence of FoldPredictions
    scores : (arms, patients) array
        The doubly robust benefits Γ.
    weights : (patients,) array

    Returns
    -------
    GainEstimate
    """
    gains = np.concatenate(
        [scores[own.ruled, own.patients] - scores[own.alike, own.patients] for own in folds]
    )
    own = np.concatenate([weights[fold.patients] for fold in folds])
    mean = float(np.average(gains, weights=own))
    influences = own / own.mean() * (gains - mean)
    return _with_limits(mean, influences.std(ddof=1) / np.sqrt(gains.size))


def _interaction(benefits: Array, weights: Array) -> Array:
    """Take out each patient's mean and each arm's, which leaves how the effects vary."""
    rest = benefits - benefits.mean(axis=0)
    return np.asarray(rest - np.average(rest, 1, weights, keepdims=True))


def _with_limits(estimate: float, error: float) -> GainEstimate:
    margin = ndtri(0.975) * error
    p_value = ndtr(-estimate / error) if error else 1.0
    return GainEstimate._make(map(float, (estimate, estimate - margin, estimate + margin, p_value)))
