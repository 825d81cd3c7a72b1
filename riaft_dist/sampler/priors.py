"""The prior, scaled by an intercept-only log-normal fit that honours censoring."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, log_ndtr

from riaft_dist.base.types import Array
from riaft_dist.survival.outcome import Outcome

SPLIT_BASE = 0.95  # a node splits with probability SPLIT_BASE / (1 + depth)²
LEAF_K = 2.0
NOISE_DF = 3.0
NOISE_QUANTILE = 0.9
_MIN_SCALE = 1e-3  # where all events share one time, the likelihood grows as the scale shrinks


class Prior(NamedTuple):
    """The plain model's prior, and the centre and scale of log time.

    Leaves are N(0, leaf_variance), σ² is IG(ν/2, ν noise_scale/2), τ² and α are IG(1, 1).
    """

    centre: float  # subtracted from every log time
    scale: float  # of log time, ignoring covariates and clusters
    leaf_variance: float
    noise_df: float
    noise_scale: float


def default_prior(outcome: Outcome, n_trees: int) -> Prior:
    """Scale BART's prior (Chipman, George and McCulloch 2010) to a censored outcome.

    With s the scale of an intercept-only log-normal fit, the sum of the `n_trees` trees has the
    prior standard deviation 2 s / k for k = 2, and P(σ < s) = 0.9.
    """
    centre, scale = fit_log_normal(outcome)
    leaf_variance = (2 * scale / LEAF_K) ** 2 / n_trees
    noise_scale = scale**2 * float(chdtri(NOISE_DF, NOISE_QUANTILE)) / NOISE_DF
    return Prior(centre, scale, leaf_variance, NOISE_DF, noise_scale)


def fit_log_normal(outcome: Outcome) -> tuple[float, float]:
    """Fit an intercept-only log-normal model to right-censored times, by maximum likelihood.

    It uses Newton's method on (μ / σ, 1 / σ), in which the log likelihood is concave (Olsen 1978).

    Returns
    -------
    mean, sd
        μ and σ of log time.
    """
    log_time = outcome.log_time
    event = outcome.event
    weights = outcome.weights / outcome.weights.mean()
    origin = float(log_time.mean())
    unit = float(log_time.std())
    if unit < _MIN_SCALE or not event.any():
        return origin, max(unit, _MIN_SCALE)
    slopes = np.column_stack([-np.ones(log_time.size), (log_time - origin) / unit])
    n_events = float(weights @ event)

    def log_likelihood(theta: Array) -> float:
        if not 0 < theta[1] <= unit / _MIN_SCALE:
            return -math.inf
        z = slopes @ theta
        return float(
            n_events * math.log(theta[1])
            + (weights * np.where(event, -z * z / 2, log_ndtr(-z))).sum()
        )

    theta = np.array([0.0, 1.0])
    for _ in range(100):
        z = slopes @ theta
        hazard = np.exp(-z * z / 2 - log_ndtr(-z)) / math.sqrt(2 * math.pi)
        gradient = -slopes.T @ (weights * np.where(event, z, hazard)) + [0, n_events / theta[1]]
        curvature = (slopes.T * (weights * np.where(event, 1, hazard * (hazard - z)))) @ slopes
        step = np.linalg.solve(curvature + np.diag([0, n_events / theta[1] ** 2]), gradient)
        current = log_likelihood(theta)
        while np.abs(step).max() > 1e-9 and log_likelihood(theta + step) < current:
            step /= 2
        if np.abs(step).max() <= 1e-9:
            break
        theta = theta + step
    return origin + unit * float(theta[0] / theta[1]), unit / float(theta[1])
