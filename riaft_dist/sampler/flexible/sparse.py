"""Proposals for a coefficient that is zero, or else normal."""

import math

from numpy.random import Generator

from riaft_dist.base.types import Array
from riaft_dist.sampler.flexible.basis import CONSTANT, NONLINEAR
from riaft_dist.sampler.flexible.state import Bins
from riaft_dist.sampler.jit import inline, kernel


@inline
def _log_normal(x: float, variance: float) -> float:
    return -(x * x / variance + math.log(variance)) / 2


@kernel
def propose(
    now: float, jump: bool, reach: float, variance: float, prior_odds: float, rng: Generator
) -> tuple[float, float]:
    """Propose a coefficient, and return it with its acceptance ratio but for the likelihood.

    A jump goes to or from zero; otherwise it is a walk. Steps have variance `reach`.
    """
    proposed = now + math.sqrt(reach) * rng.standard_normal()
    if not jump:
        return proposed, math.exp((now**2 - proposed**2) / (2 * variance))
    size = now if now else proposed
    odds = prior_odds * math.exp(_log_normal(size, variance) - _log_normal(size, reach))
    return (0.0, 1 / odds) if now else (proposed, odds)


@inline
def any_active(coefficients: Array, uniform: float) -> int:
    """Pick the index of a nonzero coefficient at random, or return -1 if there is none."""
    count = 0
    for c in range(coefficients.size):
        count += coefficients[c] != 0
    chosen = int(uniform * count)
    for c in range(coefficients.size):
        chosen -= coefficients[c] != 0
        if chosen < 0:
            return c
    return -1


@inline
def next_candidate(bins: Bins, c: int) -> int:
    """The trend or contrast after column c, in a circle; -1 if there is none."""
    for step in range(1, bins.kinds.size + 1):
        other = (c + step) % bins.kinds.size
        if bins.kinds[other] != NONLINEAR and bins.kinds[other] != CONSTANT:
            return other
    return -1


@inline
def owner(bins: Bins, c: int) -> int:
    """Find the variable that column c belongs to."""
    variable = 0
    while bins.first[variable + 1] <= c:
        variable += 1
    return variable
