"""Survival and RMST under a normal log time, as a vector kernel in float32."""

import math

import numpy as np
from numpy import float32

from riaft_dist.base.types import Array
from riaft_dist.sampler.jit import entry, vectorised
from riaft_dist.sampler.normal import negative_exp, scaled_tail

_LEAST_POWER = -80.0  # of e, within float32


def survival_and_rmst(mean: Array, sigma: Array, horizon: float) -> Array:
    """Give both at the horizon, (2, rows, draws), for `mean` (rows, draws) and `sigma` (draws,)."""
    z = np.ascontiguousarray((math.log(horizon) - mean) / sigma, "f4")
    scales = np.empty((2, *z.shape), "f4")
    _fill(z, sigma.astype("f4"), scales)
    scales[1] *= horizon
    return scales


@vectorised
def _fill_row(z: Array, sigma: Array, survival: Array, share: Array) -> None:
    """With z = (log h - μ) / σ, survival is Φ(-z), and RMST / h adds exp(σ²/2 - σ z) Φ(z - σ)."""
    least = float32(_LEAST_POWER)
    for i in range(z.size):
        tail = negative_exp(max(float32(-0.5) * z[i] * z[i], least)) * scaled_tail(abs(z[i]))
        survival[i] = tail if z[i] > 0 else float32(1) - tail
    for i in range(z.size):
        gap, power = z[i] - sigma[i], sigma[i] * (float32(0.5) * sigma[i] - z[i])
        tail = negative_exp(max(float32(-0.5) * z[i] * z[i], least)) * scaled_tail(abs(gap))
        whole = negative_exp(min(max(power, least), float32(0)))
        share[i] = survival[i] + (whole - tail if gap > 0 else tail)


@entry
def _fill(z: Array, sigma: Array, scales: Array) -> None:
    for row in range(len(z)):
        _fill_row(z[row], sigma, scales[0, row], scales[1, row])
