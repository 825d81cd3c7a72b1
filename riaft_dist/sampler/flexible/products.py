"""Interactions: a few products of two linear columns, each in one arm or in all."""

import math

import numpy as np
from numpy.random import Generator

from riaft_dist.base.types import Array
from riaft_dist.sampler.flexible.shrinkage import draw_variance
from riaft_dist.sampler.flexible.state import Bins, Flexible, Hyperprior
from riaft_dist.sampler.jit import inline, kernel, vectorised
from riaft_dist.sampler.state import State

_PROPOSALS = 6


@vectorised
def _cross_products(
    residual: Array, first: Array, second: Array, third: Array
) -> tuple[float, float]:
    product = squares = np.float32(0)
    for row in range(first.size):
        value = first[row] * second[row] * third[row]
        product += value * residual[row]
        squares += value * value
    return np.float64(product), np.float64(squares)


@vectorised
def _add(residual: Array, amount: float, first: Array, second: Array, third: Array) -> None:
    for row in range(first.size):
        residual[row] += np.float32(amount) * first[row] * second[row] * third[row]


@inline
def _add_product(bins: Bins, flexible: Flexible, slot: int, sign: int, residual: Array) -> None:
    chosen = flexible.factors[slot]
    linear = bins.linear
    amount = sign * flexible.products[slot]
    if amount:
        _add(residual, amount, linear[chosen[0]], linear[chosen[1]], bins.groups[chosen[2]])


@kernel
def subtract_products(bins: Bins, flexible: Flexible, residual: Array) -> None:
    for slot in range(flexible.products.size):
        _add_product(bins, flexible, slot, -1, residual)


@kernel
def draw_product(
    bins: Bins, hyper: Hyperprior, state: State, flexible: Flexible, slot: int, rng: Generator
) -> None:
    """Draw one product's factors and coefficient, given the rest of the model.

    The factors take Metropolis steps with the coefficient integrated out; then that is drawn.

    Factors are uniform a priori, and each is proposed afresh with a chance of 3/4. A coefficient
    is zero, or else normal. The share of zeros is integrated out, under a beta prior.
    """
    _add_product(bins, flexible, slot, 1, state.residual)
    chosen = flexible.factors[slot]
    linear = bins.linear
    sigma2 = state.variances[0].sigma2
    learned = flexible.learned[0]
    count = 0
    others = 0.0
    flexible.products[slot] = 0
    for other in range(flexible.products.size):
        count += flexible.products[other] != 0
        others += flexible.products[other] ** 2
    prior_odds = (hyper.product_share + count) / (flexible.products.size - count)
    ridge = sigma2 / learned.product
    current = 0.0
    log_odds = 0.0
    mean = 0.0
    weight = 0.0
    for attempt in range(1 + _PROPOSALS):
        j = chosen[0]
        k = chosen[1]
        group = chosen[2]
        change = 0.75 if attempt else 0.0
        if rng.random() < change:
            j = int(rng.random() * len(linear))
        if rng.random() < change:
            k = int(rng.random() * len(linear))
        if rng.random() < change:
            group = int(rng.random() * len(bins.groups))
        product, squares = _cross_products(state.residual, linear[j], linear[k], bins.groups[group])
        inverse = 1 / (squares + ridge)
        odds = (math.log(prior_odds**2 * ridge * inverse) + inverse * product**2 / sigma2) / 2
        value = max(odds, 0) + math.log1p(math.exp(-abs(odds)))
        if attempt == 0 or rng.standard_exponential() > current - value:
            chosen[0], chosen[1], chosen[2] = j, k, group
            current = value
            log_odds = odds
            mean = inverse * product
            weight = inverse
    if rng.random() < math.exp(log_odds - current):
        flexible.products[slot] = mean + math.sqrt(sigma2 * weight) * rng.standard_normal()
        count += 1
    _add_product(bins, flexible, slot, -1, state.residual)
    squares = others + flexible.products[slot] ** 2
    learned.product = draw_variance(learned.product, hyper.by_arm, count, squares, rng)
