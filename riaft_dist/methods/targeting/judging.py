"""Judges predicted effects and rules on patients that they were not learned from.

Patients come in a random order, and each batch is judged by what the earlier ones taught (Wager
2024). Unlike the folds of a cross-validation, the batches' errors are then uncorrelated.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr, ndtri

from riaft_dist.base.types import Array

_BATCH_OF_SIXTH = np.array([0, 0, 1, 2, 3, 4])  # the first third only teaches
LAST_BATCH = 4


class Lesson(NamedTuple):
    """What the earlier patients say of one batch."""

    patients: Array
    benefits: Array  # (arms, patients), predicted
    ruled: Array  # (patients,) the arm that the simple rule gives
    alike: int  # the best arm for everyone


class Verdict(NamedTuple):
    estimate: float
    lower: float
    upper: float
    p_value: float  # one-sided, against no gain


def assign_batches(arm: Array, rng: Generator) -> Array:
    """Give each patient a batch from 0 to `LAST_BATCH`, dealing out each arm evenly."""
    batches = np.empty(arm.size, int)
    batches[np.lexsort([rng.permutation(arm.size), arm])] = np.resize(_BATCH_OF_SIXTH, arm.size)
    return batches


def variation(lessons: Sequence[Lesson], scores: Array) -> Verdict:
    """Estimate how much more those gain who were predicted to gain more, than the others.

    Each counts by how far their prediction is from their batch's mean. `scores` has the doubly
    robust benefits, (arms, patients).
    """
    terms, spread = [], 0.0
    for lesson in lessons:
        predicted = _interaction(lesson.benefits)
        terms.append((predicted * _interaction(scores[:, lesson.patients])).sum(axis=0))
        spread += np.ptp(predicted, axis=0).sum() / 4
    together = np.concatenate(terms) / max(spread, 1e-300)
    return _verdict(together.sum(), np.sqrt(together @ together))


def rule_gain(lessons: Sequence[Lesson], scores: Array) -> Verdict:
    """Estimate the mean benefit of following the rule, over giving all the same arm."""
    gains = np.concatenate(
        [scores[own.ruled, own.patients] - scores[own.alike, own.patients] for own in lessons]
    )
    return _verdict(gains.mean(), gains.std(ddof=1) / np.sqrt(gains.size))


def _interaction(benefits: Array) -> Array:
    """Take out each patient's mean and each arm's, which leaves how the effects vary."""
    rest = benefits - benefits.mean(axis=0)
    return np.asarray(rest - rest.mean(axis=1, keepdims=True))


def _verdict(estimate: float, error: float) -> Verdict:
    margin, p_value = ndtri(0.975) * error, ndtr(-estimate / error) if error else 1.0
    return Verdict._make(map(float, (estimate, estimate - margin, estimate + margin, p_value)))
