"""What a log-normal time with mean log `mean` and spread `sigma` gives on each scale."""

import math

import numpy as np
from scipy.special import log_ndtr, ndtr

from riaft_dist.base.types import Array


def on_scales(mean: Array, sigma: Array, horizon: float) -> tuple[Array, Array, Array]:
    """Compute expected log time, survival and RMST at the horizon h.

    These are E log T, P(T > h) and E min(T, h) = h P(T > h) + exp(μ + σ²/2) Φ((log h - μ) / σ - σ).
    """
    z = (math.log(horizon) - mean) / sigma
    survival = ndtr(-z)
    return mean, survival, horizon * survival + np.exp(mean + sigma**2 / 2 + log_ndtr(z - sigma))
