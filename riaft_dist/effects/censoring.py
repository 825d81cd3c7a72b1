"""Inverse probability of censoring weights, from a model of one arm's follow-up.

`censoring_weights` is for right censoring. `at_risk_weights` allows for delayed entry as well.
"""

import numpy as np
from scipy.special import gammaln

from riaft_dist.base.types import Array
from riaft_dist.effects.regression import Columns, linear_predictor
from riaft_dist.survival.risk_sets import CountingProcess

MAX_WEIGHT = 20.0
_FEWEST = 10  # censored patients, below which all are taken to be censored alike
_SHAPES = np.geomspace(0.5, 500, 16)  # of the clusters' gamma frailty
_FEWEST_IN_A_PERIOD = 20  # patients' worth, below which all are taken to be observed alike
_PERIODS = 3  # each has its own regression


def censoring_weights(
    rows: CountingProcess, columns: Columns, cluster: Array, times: Array
) -> Array:
    """Give each patient's inverse probability of censoring weight at each time.

    It is 1 / P(not censored before that time, or before their event), and 0 once they are censored.
    At a tie the event comes first. Censoring follows a proportional hazards model, with a gamma
    frailty for each cluster.

    Parameters
    ----------
    rows : CountingProcess
        The patients of one arm, followed from time 0.
    columns : Columns
    cluster : (patients,) array of int
    times : (times,) array
        Ascending, up to the horizon.

    Returns
    -------
    (times, patients) array
        At most `MAX_WEIGHT`.
    """
    lost = ~rows.ended & (rows.stop < times[-1])
    censoring = rows.censoring()
    until = float(np.nextafter(times[-1], 0))
    sets = censoring.risk_sets(until)
    counts = sets.events[0]
    # With equal risks, these steps of the cumulative hazard give Kaplan-Meier's estimate.
    steps = -np.log1p(-counts / np.maximum(sets.at_risk, counts + 0.5))

    def baseline(risk: Array) -> Array:
        total_risk = censoring._replace(weight=rows.weight * risk).risk_sets(until).at_risk
        return np.append(0, (steps * sets.at_risk / total_risk).cumsum())

    exposed = sets.times.searchsorted(censoring.stop, "right")  # to so many of the steps
    risk = np.ones(lost.size)
    if lost.sum() >= _FEWEST:
        for _ in range(2):
            exposure = baseline(risk)[exposed]
            risk = np.exp(linear_predictor(columns, lost.astype(float), "poisson", exposure))
        risk *= _frailties(lost, risk * baseline(risk)[exposed], cluster)
    passed = np.minimum(sets.times.searchsorted(times)[:, None], exposed)
    weights = np.exp(np.minimum(risk * baseline(risk)[passed], np.log(MAX_WEIGHT)))
    return np.where(lost & (rows.stop < times[:, None]), 0, weights)


def _frailties(lost: Array, expected: Array, cluster: Array) -> Array:
    """Estimate the gamma frailty of each patient's cluster, from the other patients in it.

    It is the posterior mean (k + observed) / (k + predicted), for the shape k on a grid that has
    the best marginal likelihood.
    """
    observed = np.bincount(cluster, lost)
    predicted = np.bincount(cluster, expected)
    if np.count_nonzero(predicted) < 2:
        return np.ones(lost.size)
    shape = _SHAPES[:, None]
    evidence = gammaln(shape + observed) - gammaln(shape) + shape * np.log(shape)
    best = _SHAPES[(evidence - (shape + observed) * np.log(shape + predicted)).sum(axis=1).argmax()]
    return (best + observed[cluster] - lost) / (best + predicted[cluster] - expected)


def largest_weight(n_patients: int) -> float:
    """Give the limit of a weight. Before most have entered, all weights are rightly large."""
    return max(MAX_WEIGHT, n_patients / 10)


def at_risk_weights(exposures: Array, survival: Array, times: Array, columns: Columns) -> Array:
    """Give one over the chance that an event-free patient is under observation, in each step.

    That chance is a baseline for each step, times a Poisson regression's factor for each period.

    Parameters
    ----------
    exposures : (times, patients) array
        The share of each step that each patient of one arm was at risk for.
    survival : (times, patients) array
        The share that is expected without delayed entry or censoring.
    times : (times,) array
        The ends of the steps.
    columns : Columns

    Returns
    -------
    (times, patients) array
        At most `largest_weight`.
    """
    widths = np.diff(times, prepend=0)
    weights = np.empty(exposures.shape)
    period = np.ceil(times / times[-1] * _PERIODS - 1e-9)
    for steps in (period == number for number in np.unique(period)):
        observed = exposures[steps]
        event_free = survival[steps]
        shares = widths[steps] / widths[steps].sum()
        factor = np.ones(observed.shape[1])
        if (shares @ observed).sum() >= _FEWEST_IN_A_PERIOD:
            expected = (shares * _observed_share(observed, event_free, factor)) @ event_free
            factor = np.exp(linear_predictor(columns, shares @ observed, "poisson", expected))
        at_risk_probability = np.outer(_observed_share(observed, event_free, factor), factor)
        weights[steps] = 1 / at_risk_probability.clip(1e-12)
    return weights.clip(max=largest_weight(exposures.shape[1]))


def _observed_share(observed: Array, event_free: Array, factor: Array) -> Array:
    return observed.sum(axis=1) / (event_free @ factor).clip(1e-12)
