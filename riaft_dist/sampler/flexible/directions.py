"""The coefficients of the directions in `confounders`."""

import math

import numpy as np
from numpy.random import Generator

from riaft_dist.base.types import Array
from riaft_dist.sampler.flexible.propensity import Directions
from riaft_dist.sampler.flexible.state import Bins, Flexible, Hyperprior
from riaft_dist.sampler.flexible.terms import prior_variance
from riaft_dist.sampler.jit import kernel, vectorised
from riaft_dist.sampler.state import State


@vectorised
def _sums(column: Array, residual: Array) -> tuple[float, float]:
    product = squares = np.float32(0)
    for row in range(column.size):
        product += column[row] * residual[row]
        squares += column[row] * column[row]
    return np.float64(product), np.float64(squares)


@vectorised
def subtract_column(residual: Array, amount: float, column: Array) -> None:
    for row in range(column.size):
        residual[row] -= np.float32(amount) * column[row]


@kernel
def draw_direction(
    bins: Bins,
    directions: Directions,
    hyper: Hyperprior,
    state: State,
    flexible: Flexible,
    d: int,
    rng: Generator,
) -> None:
    """Draw coefficient d from its normal conditional, and then trade it against its twins.

    The likelihood cannot tell it from the shared terms and intercepts that make up its direction,
    so the amount δ that moves between them is normal under their priors alone.
    """
    variances, now = state.variances[0], flexible.confounding[d]
    product, squares = _sums(directions.by_row[d], state.residual)
    weight = 1 / (squares + variances.sigma2 / hyper.direction_variance)
    drawn = weight * (product + squares * now)
    drawn += math.sqrt(variances.sigma2 * weight) * rng.standard_normal()
    subtract_column(state.residual, drawn - now, directions.by_row[d])

    by_column, by_cluster = directions.by_column[d], directions.by_cluster[d]
    precision, pull = 1 / hyper.direction_variance, -drawn / hyper.direction_variance
    for variable in range(bins.n_codes.size):
        for c in range(bins.first[variable], bins.first[variable + 1]):
            share = by_column[c] / prior_variance(bins, hyper, flexible, variable, c, 0)
            precision += share * by_column[c]
            pull += share * flexible.coefficients[c, 0]
    for k in range(by_cluster.size):
        share = by_cluster[k] / (variances.alpha * variances.tau2)
        precision += share * by_cluster[k]
        pull += share * state.intercepts[k]
    delta = pull / precision + rng.standard_normal() / math.sqrt(precision)
    flexible.confounding[d] = drawn + delta
    for c in range(by_column.size):
        flexible.coefficients[c, 0] -= delta * by_column[c]
    for k in range(by_cluster.size):
        state.intercepts[k] -= delta * by_cluster[k]
