"""The chance of staying in follow-up, by a proportional hazards model of censoring in one arm."""

import numpy as np
from scipy.special import gammaln

from riaft_dist.base.types import Array
from riaft_dist.methods.weights.regression import Columns, linear_predictor
from riaft_dist.survival.outcome import Outcome

MAX_WEIGHT = 20.0
_FEWEST = 10  # censored patients, below which all are taken to be censored alike
_SHAPES = np.geomspace(0.5, 500, 16)  # of the clusters' gamma frailty


def carried_weights(outcome: Outcome, columns: Columns, cluster: Array, times: Array) -> Array:
    """Give the weight that each patient carries at each time: (times, patients).

    It is 1 / P(not censored before that time, or before their event), and 0 once they are censored.
    At a tie the event comes first.
    """
    lost = ~outcome.event & (outcome.time < times[-1])
    moments, counts = np.unique(outcome.time[lost], return_counts=True)
    # How many of those moments each patient could have been censored at.
    exposed = moments.searchsorted(outcome.time) + lost
    risk = np.ones(outcome.size)
    if lost.sum() >= _FEWEST:
        for _ in range(2):
            exposure = _baseline(counts, exposed, risk)[exposed]
            risk = np.exp(linear_predictor(columns, lost.astype(float), "poisson", exposure))
        risk *= _frailties(lost, risk * _baseline(counts, exposed, risk)[exposed], cluster)
    passed = np.minimum(moments.searchsorted(times)[:, None], exposed)
    hazard = risk * _baseline(counts, exposed, risk)[passed]
    weights = np.exp(np.minimum(hazard, np.log(MAX_WEIGHT)))
    return np.where(lost & (outcome.time < times[:, None]), 0, weights)


def _baseline(counts: Array, exposed: Array, risk: Array) -> Array:
    """Give the cumulative hazard after 0, 1, ... moments. With equal risks it is Kaplan-Meier's."""

    def among_exposed(values: Array | None) -> Array:
        return np.bincount(exposed, values, counts.size + 1)[::-1].cumsum()[::-1][1:]

    at_risk = among_exposed(None)
    steps = -np.log1p(-counts / np.maximum(at_risk, counts + 0.5)) * at_risk / among_exposed(risk)
    return np.concatenate([[0], steps.cumsum()])


def _frailties(lost: Array, expected: Array, cluster: Array) -> Array:
    """Estimate each cluster's factor on the hazard, for each patient from the others in it."""
    seen, due = np.bincount(cluster, lost), np.bincount(cluster, expected)
    if np.count_nonzero(due) < 2:
        return np.ones(lost.size)
    shape = _SHAPES[:, None]
    evidence = gammaln(shape + seen) - gammaln(shape) + shape * np.log(shape)
    best = _SHAPES[(evidence - (shape + seen) * np.log(shape + due)).sum(axis=1).argmax()]
    return (best + seen[cluster] - lost) / (best + due[cluster] - expected)
