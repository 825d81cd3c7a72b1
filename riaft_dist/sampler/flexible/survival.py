"""Survival and RMST under a mixture of log-normal laws. SciPy would take ten times as long."""

import math
from typing import NamedTuple

import numpy as np
from numpy import float32, float64

from riaft_dist.base.types import Array
from riaft_dist.sampler.draws import MEAN, SD, WEIGHT
from riaft_dist.sampler.jit import contracted, entry, vectorised
from riaft_dist.sampler.normal import negative_exp, scaled_tail


class Components(NamedTuple):
    """The normal components of the errors. Each array is (components, draws)."""

    weight: Array  # among all but the last, whose entry is 1
    mean: Array
    sd: Array


@contracted
def _exp(x: float32) -> float32:
    return negative_exp(max(min(x, float32(0)), float32(-86))) if x > -60 else float32(0)


@vectorised
def _add_component(
    gap: Array, stretch: Array, share: Array, component: Array, survival: Array, partial: Array
) -> None:
    """Add one component's share of P(T > h) to `survival`, and of E[T/h; T < h] to `partial`.

    For log T ~ N(μ, s²) and z = (log h - μ) / s, the former is Φ(-z).
    The latter is exp(s²/2 - sz) Φ(z - s). Both are worked out from the smaller tail.
    """
    weight, atom, sd = component[WEIGHT], component[MEAN], component[SD]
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
    mean: Array, stretch: Array, late: Array, components: Components, horizon: float
) -> tuple[Array, Array]:
    """Compute P(T > h) and E min(T, h), each (rows, draws), from the fields of a `Law`."""
    gap = math.log(horizon) - mean + stretch * late * components.mean[-1]
    gap, stretch = np.ascontiguousarray(gap, "f4"), np.ascontiguousarray(stretch, "f4")
    shares = np.array([1 - late, late], "f4", order="C")
    table = np.ascontiguousarray(np.stack(components, axis=1))
    survival, partial = np.zeros(gap.shape), np.zeros(gap.shape)
    _accumulate(gap, stretch, shares, table, survival, partial)
    np.minimum(survival, 1, out=survival)
    return survival, horizon * np.minimum(survival + partial, 1)
