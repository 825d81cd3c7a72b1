"""The log spread u, a sparse sum of linear columns and arm contrasts.

It makes the errors heteroscedastic. The rest of the model sees h(y) exp(-u).
"""

import math

import numpy as np
from numpy.random import Generator

from riaft_dist.base.types import Array
from riaft_dist.sampler.flexible.basis import ARM, LINEAR
from riaft_dist.sampler.flexible.by_bin import CODE, moments_by_code
from riaft_dist.sampler.flexible.shrinkage import propose
from riaft_dist.sampler.flexible.state import Bins, Flexible, Hyperprior
from riaft_dist.sampler.flexible.terms import dot, prior_variance
from riaft_dist.sampler.flexible.transformation_steps import offset_at
from riaft_dist.sampler.jit import inline, kernel
from riaft_dist.sampler.state import State

_WALKS = 2


@inline
def next_candidate(bins: Bins, c: int) -> int:
    """Find the next linear column or arm contrast after c, in a circle; -1 if there is none."""
    for step in range(1, bins.kinds.size + 1):
        other = (c + step) % bins.kinds.size
        if bins.kinds[other] == LINEAR or bins.kinds[other] == ARM:
            return other
    return -1


@inline
def owner(bins: Bins, c: int) -> int:
    """Find the variable that column c belongs to."""
    variable = 0
    while bins.first[variable + 1] <= c:
        variable += 1
    return variable


@inline
def _gain(column: Array, sums: Array, n: int, step: float, product: float) -> tuple[float, float]:
    """Return the fall in Σr² and the column's product with r, at y exp(-step × column)."""
    fall = 0.0
    for code in range(n):
        stretch = math.expm1(-step * column[code])
        fall -= stretch * (2 * sums[1, code] + stretch * sums[2, code])
        product += column[code] * stretch * sums[0, code]
    return fall, product


@kernel
def draw_spread(
    bins: Bins,
    hyper: Hyperprior,
    state: State,
    flexible: Flexible,
    c: int,
    may_vanish: bool,
    rng: Generator,
) -> None:
    """Update one coefficient γ of the log spread, by a reversible jump and random walks.

    Its prior is a spike at zero and a normal slab, and its log likelihood is
    -γ Σ_events column - Σ r² / 2σ². A censored time keeps its excess over its bound, and so only
    events have a Jacobian. The column's shared term would pin γ down, so that is integrated out and
    drawn afterwards.

    Parameters
    ----------
    c
        The column of the basis.
    may_vanish
        Whether to begin with a jump to or from zero.
    """
    variable = owner(bins, c)
    of_row = bins.of_row[variable]
    n = bins.n_codes[variable]
    column = bins.table[c]
    residual = state.residual
    scaled = flexible.scaled
    sums = flexible.work
    moments_by_code(scaled, residual, of_row, n, sums)

    sigma2 = state.variances[0].sigma2
    beta = flexible.coefficients[c, 0]
    squares = 0.0
    for a in range(bins.squares.shape[1]):
        squares += bins.squares[c, a]
    weight = 1 / (squares + sigma2 / prior_variance(bins, hyper, flexible, variable, c, 0))
    first_product = product = dot(column, sums[3], n) + squares * beta
    start = gamma = flexible.spread[c]
    current = weight * product**2 / (2 * sigma2)
    reach = 6 / (flexible.raw_squares[c] / sigma2 + squares + 1 / hyper.spread_variance)
    for attempt in range(0 if may_vanish else 1, 1 + _WALKS):
        if attempt and gamma == 0:
            break
        proposed, odds = propose(
            gamma, attempt == 0, reach, hyper.spread_variance, hyper.spread_odds, rng
        )
        fall, moved = _gain(column, sums, n, proposed - start, first_product)
        fall -= 2 * beta * (moved - first_product)  # of the residual that leaves the term out
        value = (fall + weight * moved**2) / (2 * sigma2) - (proposed - start) * flexible.events[c]
        if rng.random() < odds * math.exp(value - current):
            gamma = proposed
            current = value
            product = moved
    if gamma == start:
        return

    drawn = weight * product + math.sqrt(sigma2 * weight) * rng.standard_normal()
    flexible.spread[c] = gamma
    flexible.coefficients[c, 0] = drawn
    for code in range(n):
        sums[0, code] = math.expm1((start - gamma) * column[code])
        sums[1, code] = (drawn - beta) * column[code]
    for row in range(of_row.size):
        code = of_row[row] & CODE
        stretch = np.float32(scaled[row] * sums[0, code])
        scaled[row] += stretch
        flexible.inverse_spread[row] *= np.float32(1 + sums[0, code])
        residual[row] += stretch - np.float32(sums[1, code])


@kernel
def rescale(bins: Bins, flexible: Flexible) -> None:
    """Work out exp(-u) and h(y) exp(-u) afresh."""
    inverse_spread = flexible.inverse_spread
    transformation = flexible.transformation
    for row in range(inverse_spread.size):
        inverse_spread[row] = 1
    factors = flexible.work[0]
    for variable in range(bins.n_codes.size):
        for c in range(bins.first[variable], bins.first[variable + 1]):
            if flexible.spread[c]:
                for code in range(bins.n_codes[variable]):
                    factors[code] = math.exp(-flexible.spread[c] * bins.table[c, code])
                for row in range(inverse_spread.size):
                    inverse_spread[row] *= factors[bins.of_row[variable, row] & CODE]
    for row in range(inverse_spread.size):
        offsets = offset_at(transformation, transformation.place[row], transformation.fraction[row])
        flexible.scaled[row] = (transformation.log_time[row] + offsets) * inverse_spread[row]
