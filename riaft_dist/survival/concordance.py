"""Harrell's concordance index."""

import numpy as np

from riaft_dist.base.errors import InputError
from riaft_dist.base.types import Array
from riaft_dist.survival.outcome import Outcome

_CHUNK = 512


def concordance(outcome: Outcome, predicted: Array, weights: Array | None = None) -> float:
    """Compute Harrell's concordance: the share of comparable pairs that are predicted in order.

    A pair is comparable if its earlier time is an event; at equal times, censoring comes later.
    Equal predictions count as half. In a weighted sample, a pair counts by both of its weights.

    Parameters
    ----------
    outcome : Outcome
    predicted : (patients,) array
        Larger for those who should survive longer.
    weights : (patients,) array, optional
        A pair also counts by this weight of its earlier patient, as in Uno's concordance.

    Returns
    -------
    float
        0.5 is chance, and 1 is perfect.
    """
    _, rank = np.unique(outcome.time, return_inverse=True)
    key = np.where(outcome.event, 2 * rank, 2 * rank + 1)
    order = np.argsort(key)
    key = key[order]
    event = outcome.event[order]
    predicted = predicted[order]
    sampling = outcome.weights[order]
    weights = sampling if weights is None else sampling * weights[order]
    pairs = balance = 0.0  # balance: concordant minus discordant
    for start in range(0, key.size, _CHUNK):
        rows = start + np.flatnonzero(event[start : start + _CHUNK])
        if not rows.size:
            continue
        # Patients from `end` on outlive all of these; the few before are compared one by one.
        end = np.searchsorted(key, key[rows[-1]], "right")
        ranked = end + np.argsort(predicted[end:])
        later = predicted[ranked]
        so_far = np.append(0, sampling[ranked].cumsum())
        own = predicted[rows]
        above = so_far[-1] - so_far[np.searchsorted(later, own, "right")]
        below = so_far[np.searchsorted(later, own, "left")]
        comparable = (key[start:end] > key[rows, None]) * sampling[start:end]
        near = (np.sign(predicted[start:end] - own[:, None]) * comparable).sum(axis=1)
        pairs += float(weights[rows] @ (so_far[-1] + comparable.sum(axis=1)))
        balance += float(weights[rows] @ (above - below + near))
    if not pairs:
        raise InputError("Concordance needs an event, and a patient who was followed for longer.")
    return (1 + balance / pairs) / 2
