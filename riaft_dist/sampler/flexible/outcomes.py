"""Survival and RMST under a mixture of log-normal laws. SciPy would take ten times as long."""

import math

import numpy as np
from numpy import float32, float64

from riaft_dist.sampler.jit import contracted, entry, vectorised
from riaft_dist.sampler.normal import negative_exp, scaled_tail
from riaft_dist.sampler.state import Array


@contracted
def _exp(x: float32) -> float32:
    return negative_exp(max(min(x, float32(0)), float32(-86))) if x > -60 else float32(0)


@vectorised
def _add_component(
    gap: Array, stretch: Array, share: Array, component: Array, survival: Array, partial: Array
) -> None:
    """For log T ~ N(μ, s²) and z = (log h - μ) / s: Φ(-z), and E[T/h; T < h].

    The latter is exp(s²/2 - sz) Φ(z - s). Both are worked out from the smaller tail.
    """
    weight, atom, sd = component[0], component[1], component[2]
    for i in range(gap.size):
        s = stretch[i] * float32(sd[i])
        z = (gap[i] - stretch[i] * float32(atom[i])) / s
        density = _exp(float32(-0.5) * z * z)
        tail, other = density * scaled_tail(abs(z)), density * scaled_tail(abs(s - z))
        whole = _exp(s * (float32(0.5) * s - z))
        chance = weight[i] * float64(share[i])
        survival[i] += chance * (float64(tail) if z > 0 else 1 - float64(tail))
        partial[i] += chance * float64(other if s > z else whole - other)


@entry
def _accumulate(
    gap: Array, stretch: Array, shares: Array, components: Array, survival: Array, partial: Array
) -> None:
    for row in range(len(gap)):
        for j in range(len(components)):
            share = shares[int(0 < j == len(components) - 1), row]
            _add_component(
                gap[row], stretch[row], share, components[j], survival[row], partial[row]
            )


def mixture_scales(
    mean: Array, stretch: Array, late: Array, components: Array, horizon: float
) -> tuple[Array, Array]:
    """P(T > h) and E min(T, h) under a `Law`."""
    gap = np.ascontiguousarray(math.log(horizon) - mean + stretch * late * components[-1, 1], "f4")
    survival, partial = np.zeros(gap.shape), np.zeros(gap.shape)
    stretch, shares = (
        np.ascontiguousarray(stretch, "f4"),
        np.array([1 - late, late], "f4", order="C"),
    )
    _accumulate(gap, stretch, shares, np.array(components, order="C"), survival, partial)
    np.minimum(survival, 1, out=survival)
    return survival, horizon * np.minimum(survival + partial, 1)
