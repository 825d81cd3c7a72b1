"""Harrell's concordance index."""

import numpy as np

from riaft_dist.base.errors import InputError
from riaft_dist.base.outcome import Outcome
from riaft_dist.base.types import Array

_CHUNK = 512


def concordance(outcome: Outcome, predicted: Array, weights: Array | None = None) -> float:
    """The share of comparable pairs in which the longer survivor has the larger prediction.

    A pair is comparable if its earlier time is an event; at equal times, censoring comes later.
    Equal predictions count as half. With `weights`, a pair counts by that of its earlier patient.
    """
    _, rank = np.unique(outcome.time, return_inverse=True)
    key = np.where(outcome.event, 2 * rank, 2 * rank + 1)
    order = np.argsort(key)
    key, event, predicted = key[order], outcome.event[order], predicted[order]
    weights = np.ones(key.size) if weights is None else weights[order]
    pairs = balance = 0.0  # balance: concordant minus discordant
    for start in range(0, key.size, _CHUNK):
        rows = start + np.flatnonzero(event[start : start + _CHUNK])
        if not rows.size:
            continue
        # Patients from `end` on outlive all of these; the few before are compared one by one.
        end = np.searchsorted(key, key[rows[-1]], "right")
        later, own = np.sort(predicted[end:]), predicted[rows]
        above = later.size - np.searchsorted(later, own, "right")
        comparable = key[start:end] > key[rows, None]
        near = (np.sign(predicted[start:end] - own[:, None]) * comparable).sum(axis=1)
        pairs += float(weights[rows] @ (later.size + comparable.sum(axis=1)))
        balance += float(weights[rows] @ (above - np.searchsorted(later, own, "left") + near))
    if not pairs:
        raise InputError("Concordance needs an event, and a patient who was followed for longer.")
    return (1 + balance / pairs) / 2
