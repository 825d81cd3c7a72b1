"""The arms' clocks, which let an effect begin late, fade or reverse.

The rest of the model sees h(y) exp(-u). Given that rest, the likelihood of the clocks is a normal
one in their values at the knots, times the rate at each event. One pass over the rows takes the
sums that it needs, after which a proposal costs nothing by row.
"""

import math

import numpy as np
from numpy.random import Generator

from riaft_dist.base.types import Array
from riaft_dist.sampler.flexible.by_bin import clear
from riaft_dist.sampler.flexible.sparse import any_active, propose
from riaft_dist.sampler.flexible.state import Clocks, Flexible, Hyperprior
from riaft_dist.sampler.flexible.time_transformation import TransformationBasis
from riaft_dist.sampler.jit import inline, kernel
from riaft_dist.sampler.state import State

_ROUNDS = 10  # in a sweep, each of a jump and a walk
_LOG_REACH = 3.0  # the variance of a proposal is drawn over this range of its logarithm

# For each arm and segment. A row's residual r moves by a and b for a unit at its two knots.
_AR, _BR, _AA, _AB, _BB, _EVENTS = range(6)


@inline
def ahead_at(clocks: Clocks, place: int, fraction: float) -> float:
    """Give h - y at that fraction of a segment."""
    return clocks.ahead[place] + fraction * (clocks.ahead[place + 1] - clocks.ahead[place])


@kernel
def _take_sums(flexible: Flexible, residual: Array) -> None:
    clocks, sums = flexible.clocks, flexible.clocks.sums
    for place in range(len(sums)):
        clear(sums[place])
    for row in range(clocks.place.size):
        own, b = sums[clocks.place[row]], flexible.shrink[row] * clocks.fraction[row]
        a = flexible.shrink[row] - b
        own[_AR] += a * residual[row]
        own[_BR] += b * residual[row]
        own[_AA] += a * a
        own[_AB] += a * b
        own[_BB] += b * b
        own[_EVENTS] += clocks.happened[row]


@inline
def _wind(time_basis: TransformationBasis, log_rates: Array, ahead: Array) -> None:
    """Work out one arm's h - y at each knot, from its log rates."""
    ahead[0] = mean = 0.0
    for j in range(time_basis.knots.size - 1):
        ahead[j + 1] = ahead[j] + (time_basis.knots[j + 1] - time_basis.knots[j]) * math.expm1(
            log_rates[j]
        )
        mean += time_basis.anchor[j + 1] * ahead[j + 1]
    for j in range(time_basis.knots.size):
        ahead[j] -= mean


@kernel
def _gain(
    time_basis: TransformationBasis, clocks: Clocks, p: int, step: float, sigma2: float
) -> float:
    """Give the rise in the log likelihood, were pattern p's coefficient to move by `step`."""
    n, total = time_basis.knots.size, 0.0
    rates, ahead = clocks.work[0], clocks.work[1]
    for start in range(0, clocks.ahead.size, n):
        if time_basis.arm[p] >= 0 and time_basis.arm[p] * n != start:
            continue
        for j in range(n - 1):
            rates[j] = clocks.log_rates[start + j] + step * time_basis.patterns[p, j]
        _wind(time_basis, rates, ahead)
        value = 0.0
        for j in range(n - 1):
            own = clocks.sums[start + j]
            a, b = ahead[j] - clocks.ahead[start + j], ahead[j + 1] - clocks.ahead[start + j + 1]
            rise = a * (2 * own[_AR] + a * own[_AA] + 2 * b * own[_AB])
            rise += b * (2 * own[_BR] + b * own[_BB])
            value += own[_EVENTS] * rates[j] - rise / (2 * sigma2)
        clocks.proposed[start // n] = value
        total += value - clocks.likelihood[start // n]
    return total


@kernel
def _information(time_basis: TransformationBasis, clocks: Clocks, p: int, sigma2: float) -> float:
    """Approximate the likelihood's curvature in a coefficient, where all of them are zero."""
    n, total, slope = time_basis.knots.size, 0.0, clocks.work[0]
    slope[0] = mean = 0.0
    for j in range(n - 1):
        slope[j + 1] = (
            slope[j] + (time_basis.knots[j + 1] - time_basis.knots[j]) * time_basis.patterns[p, j]
        )
        mean += time_basis.anchor[j + 1] * slope[j + 1]
    for start in range(0, clocks.ahead.size, n):
        if time_basis.arm[p] < 0 or time_basis.arm[p] * n == start:
            for j in range(n - 1):
                own, a, b = clocks.sums[start + j], slope[j] - mean, slope[j + 1] - mean
                total += (a * a * own[_AA] + 2 * a * b * own[_AB] + b * b * own[_BB]) / sigma2
    return total


@kernel
def _step(
    time_basis: TransformationBasis,
    hyper: Hyperprior,
    clocks: Clocks,
    p: int,
    jump: bool,
    sigma2: float,
    rng: Generator,
) -> None:
    """Take a Metropolis-Hastings step for one coefficient: to or from zero, or else a walk."""
    prior_odds = hyper.clock_odds if time_basis.arm[p] < 0 else hyper.own_clock_odds
    precision = _information(time_basis, clocks, p, sigma2) + 1 / hyper.clock_variance
    reach, now = math.exp(1 + _LOG_REACH * rng.random()) / precision, clocks.coefficients[p]
    proposed, odds = propose(now, jump, reach, hyper.clock_variance, prior_odds, rng)
    if rng.random() < odds * math.exp(_gain(time_basis, clocks, p, proposed - now, sigma2)):
        clocks.coefficients[p], n = proposed, time_basis.knots.size
        for start in range(0, clocks.ahead.size, n):
            if time_basis.arm[p] < 0 or time_basis.arm[p] * n == start:
                clocks.likelihood[start // n] = clocks.proposed[start // n]
                for j in range(n - 1):
                    clocks.log_rates[start + j] += (proposed - now) * time_basis.patterns[p, j]


@kernel
def draw_clocks(
    time_basis: TransformationBasis,
    hyper: Hyperprior,
    state: State,
    flexible: Flexible,
    rng: Generator,
) -> None:
    """Update some coefficients, each of which is zero or else normal, and then every row.

    A censored time keeps its excess over its bound, and so only events have a Jacobian.
    """
    clocks, sigma2, n = flexible.clocks, state.variances[0].sigma2, time_basis.knots.size
    _take_sums(flexible, state.residual)
    _gain(time_basis, clocks, 0, 0.0, sigma2)  # the first pattern concerns every arm
    for arm in range(clocks.likelihood.size):
        clocks.likelihood[arm] = clocks.proposed[arm]
    for turn in range(_ROUNDS):
        first, stop = (
            (0, time_basis.n_shared)
            if turn % 3 == 0
            else (time_basis.n_shared, time_basis.arm.size)
        )
        _step(
            time_basis, hyper, clocks, first + int(rng.random() * (stop - first)), True, sigma2, rng
        )
        active = any_active(clocks.coefficients, rng.random())
        if active >= 0:
            _step(time_basis, hyper, clocks, active, False, sigma2, rng)

    change, ahead = clocks.work[0], clocks.work[1]
    for start in range(0, clocks.ahead.size, n):
        _wind(time_basis, clocks.log_rates[start:], ahead)
        for j in range(n):
            change[start + j], clocks.ahead[start + j] = (
                ahead[j] - clocks.ahead[start + j],
                ahead[j],
            )
    for row in range(clocks.place.size):
        left, right = change[clocks.place[row]], change[clocks.place[row] + 1]
        moved = np.float32((left + clocks.fraction[row] * (right - left)) * flexible.shrink[row])
        flexible.scaled[row] += moved
        state.residual[row] += moved
