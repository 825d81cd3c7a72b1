"""The steps for the arms' time transformations, which let an effect begin late, fade or reverse.

The rest of the model sees h(y) exp(-u). Given that rest, the likelihood of h is a normal one in
its values at the knots, times the Jacobian h'(y) at each event. One pass over the rows takes the
sufficient statistics, after which a proposal costs nothing by row.
"""

import math

import numpy as np
from numpy.random import Generator

from riaft_dist.base.types import Array
from riaft_dist.sampler.censoring import WALK
from riaft_dist.sampler.flexible.by_bin import clear
from riaft_dist.sampler.flexible.shrinkage import any_active, propose
from riaft_dist.sampler.flexible.state import Flexible, Hyperprior, TransformationState
from riaft_dist.sampler.flexible.time_transformation import TransformationBasis
from riaft_dist.sampler.jit import inline, kernel
from riaft_dist.sampler.state import Response, State

_ROUNDS = 10  # in a sweep, each of a jump and a walk
_LOG_REACH = 3.0  # the variance of a proposal is drawn over this range of its logarithm

# The sufficient statistics of each arm and segment.
# A row's residual r moves by a and b for a unit at its two knots.
_AR, _BR, _AA, _AB, _BB, _EVENTS = range(6)


@inline
def offset_at(h: TransformationState, place: int, fraction: float) -> float:
    """Give h - y at that fraction of a segment."""
    return h.offsets[place] + fraction * (h.offsets[place + 1] - h.offsets[place])


@kernel
def _take_sums(flexible: Flexible, residual: Array) -> None:
    h = flexible.transformation
    sums = h.sums
    for place in range(len(sums)):
        clear(sums[place])
    for row in range(h.place.size):
        own = sums[h.place[row]]
        b = flexible.inverse_spread[row] * h.fraction[row]
        a = flexible.inverse_spread[row] - b
        own[_AR] += a * residual[row]
        own[_BR] += b * residual[row]
        own[_AA] += a * a
        own[_AB] += a * b
        own[_BB] += b * b
        own[_EVENTS] += h.event[row]


@inline
def _integrate_slopes(time_basis: TransformationBasis, log_slopes: Array, offsets: Array) -> None:
    """Work out one arm's h - y at each knot, from its log slopes."""
    offsets[0] = mean = 0.0
    for j in range(time_basis.knots.size - 1):
        width = time_basis.knots[j + 1] - time_basis.knots[j]
        offsets[j + 1] = offsets[j] + width * math.expm1(log_slopes[j])
        mean += time_basis.anchor[j + 1] * offsets[j + 1]
    for j in range(time_basis.knots.size):
        offsets[j] -= mean


@kernel
def _log_likelihood_ratio(
    time_basis: TransformationBasis, h: TransformationState, p: int, step: float, sigma2: float
) -> float:
    """Give the rise in the log likelihood, were pattern p's coefficient to move by `step`."""
    n = time_basis.knots.size
    total = 0.0
    log_slopes = h.work[0]
    offsets = h.work[1]
    for start in range(0, h.offsets.size, n):
        if time_basis.arm[p] >= 0 and time_basis.arm[p] * n != start:
            continue
        for j in range(n - 1):
            log_slopes[j] = h.log_slopes[start + j] + step * time_basis.patterns[p, j]
        _integrate_slopes(time_basis, log_slopes, offsets)
        value = 0.0
        for j in range(n - 1):
            own = h.sums[start + j]
            a = offsets[j] - h.offsets[start + j]
            b = offsets[j + 1] - h.offsets[start + j + 1]
            rise = a * (2 * own[_AR] + a * own[_AA] + 2 * b * own[_AB])
            rise += b * (2 * own[_BR] + b * own[_BB])
            value += own[_EVENTS] * log_slopes[j] - rise / (2 * sigma2)
        h.proposed[start // n] = value
        total += value - h.likelihood[start // n]
    return total


@kernel
def _information(
    time_basis: TransformationBasis, h: TransformationState, p: int, sigma2: float
) -> float:
    """Approximate the likelihood's curvature in a coefficient, where all of them are zero."""
    n = time_basis.knots.size
    total = 0.0
    gradient = h.work[0]
    gradient[0] = mean = 0.0
    for j in range(n - 1):
        width = time_basis.knots[j + 1] - time_basis.knots[j]
        gradient[j + 1] = gradient[j] + width * time_basis.patterns[p, j]
        mean += time_basis.anchor[j + 1] * gradient[j + 1]
    for start in range(0, h.offsets.size, n):
        if time_basis.arm[p] < 0 or time_basis.arm[p] * n == start:
            for j in range(n - 1):
                own = h.sums[start + j]
                a = gradient[j] - mean
                b = gradient[j + 1] - mean
                total += (a * a * own[_AA] + 2 * a * b * own[_AB] + b * b * own[_BB]) / sigma2
    return total


@kernel
def _update_coefficient(
    time_basis: TransformationBasis,
    hyper: Hyperprior,
    h: TransformationState,
    p: int,
    jump: bool,
    sigma2: float,
    rng: Generator,
) -> None:
    """Take a Metropolis-Hastings step for one coefficient: to or from zero, or else a walk."""
    prior_odds = hyper.knot_odds if time_basis.arm[p] < 0 else hyper.own_knot_odds
    precision = _information(time_basis, h, p, sigma2) + 1 / hyper.knot_variance
    reach = math.exp(1 + _LOG_REACH * rng.random()) / precision
    now = h.coefficients[p]
    proposed, odds = propose(now, jump, reach, hyper.knot_variance, prior_odds, rng)
    if rng.random() < odds * math.exp(
        _log_likelihood_ratio(time_basis, h, p, proposed - now, sigma2)
    ):
        h.coefficients[p] = proposed
        n = time_basis.knots.size
        for start in range(0, h.offsets.size, n):
            if time_basis.arm[p] < 0 or time_basis.arm[p] * n == start:
                h.likelihood[start // n] = h.proposed[start // n]
                for j in range(n - 1):
                    h.log_slopes[start + j] += (proposed - now) * time_basis.patterns[p, j]


@kernel
def draw_transformation(
    time_basis: TransformationBasis,
    hyper: Hyperprior,
    state: State,
    flexible: Flexible,
    rng: Generator,
) -> None:
    """Update the transformations by reversible jumps (Green 1995) and random walks.

    Each coefficient of the log slopes is zero or else normal a priori. With r the residual, the log
    likelihood is Σ_events log h'(y) - Σ r² / 2σ². A censored time keeps its excess over its bound,
    and so only events have a Jacobian.

    Parameters
    ----------
    time_basis
        The patterns that the coefficients multiply.
    state, flexible
        The residual, the transformations and the transformed log times are updated.
    """
    h = flexible.transformation
    sigma2 = state.variances[0].sigma2
    n = time_basis.knots.size
    _take_sums(flexible, state.residual)
    # The first pattern concerns every arm, so a step of zero gives each one's likelihood.
    _log_likelihood_ratio(time_basis, h, 0, 0.0, sigma2)
    for arm in range(h.likelihood.size):
        h.likelihood[arm] = h.proposed[arm]
    for turn in range(_ROUNDS):
        first, stop = (
            (0, time_basis.n_shared)
            if turn % 3 == 0
            else (time_basis.n_shared, time_basis.arm.size)
        )
        chosen = first + int(rng.random() * (stop - first))
        _update_coefficient(time_basis, hyper, h, chosen, True, sigma2, rng)
        active = any_active(h.coefficients, rng.random())
        if active >= 0:
            _update_coefficient(time_basis, hyper, h, active, False, sigma2, rng)

    change = h.work[0]
    offsets = h.work[1]
    for start in range(0, h.offsets.size, n):
        _integrate_slopes(time_basis, h.log_slopes[start:], offsets)
        for j in range(n):
            change[start + j] = offsets[j] - h.offsets[start + j]
            h.offsets[start + j] = offsets[j]
    for row in range(h.place.size):
        left, right = change[h.place[row]], change[h.place[row] + 1]
        moved = np.float32((left + h.fraction[row] * (right - left)) * flexible.inverse_spread[row])
        flexible.scaled[row] += moved
        state.residual[row] += moved


@kernel
def draw_transformed_inexact_times(
    time_basis: TransformationBasis,
    response: Response,
    state: State,
    flexible: Flexible,
    rng: Generator,
) -> None:
    """Take a Metropolis step for each interval-censored log time y of the flexible model.

    In the interval its density is proportional to h'(y) exp(-r² / 2σ²), where r is the residual.
    The proposal is uniform over the interval, or a random walk where that has no lower end.
    """
    h = flexible.transformation
    knots = time_basis.knots
    sigma2 = state.variances[0].sigma2
    for row in h.inexact:
        upper = response.log_time[row]
        width = response.log_width[row]
        inverse_spread = flexible.inverse_spread[row]
        if width < math.inf:
            y = upper - width * rng.random()
        else:
            y = h.log_time[row] + WALK * math.sqrt(sigma2) / inverse_spread * (rng.random() - 0.5)
        if y > upper:
            continue
        old_place = h.place[row]
        j = old_place % knots.size
        start = old_place - j
        while j > 0 and y < knots[j]:
            j -= 1
        while j < knots.size - 2 and y >= knots[j + 1]:
            j += 1
        fraction = (y - knots[j]) / (knots[j + 1] - knots[j])
        moved = (y + offset_at(h, start + j, fraction)) * inverse_spread - flexible.scaled[row]
        gain = h.log_slopes[start + j] - h.log_slopes[old_place]
        gain -= moved * (2 * state.residual[row] + moved) / (2 * sigma2)
        if gain > 0 or rng.standard_exponential() > -gain:
            h.log_time[row] = y
            h.place[row] = start + j
            h.fraction[row] = fraction
            flexible.scaled[row] += np.float32(moved)
            state.residual[row] += np.float32(moved)
