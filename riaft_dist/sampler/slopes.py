"""Random slopes: cluster k adds s_kj × column j, where s_kj ~ N(0, ω_j²).

Each ω_j is either zero or half-t. Without the spike at zero, slopes that do not exist would add
noise to every patient's effect.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from riaft_dist.base.types import Array
from riaft_dist.sampler.draws import Draws
from riaft_dist.sampler.jit import inline, kernel, vectorised
from riaft_dist.sampler.state import Design, State

_DF = 3.0
_CHANCE = 0.25  # of ω > 0: a contrast of two columns then varies with about even odds
_WALK = 0.35  # the step of log ω


class Slopes(NamedTuple):
    columns: Array  # float32 (columns, rows)
    scale: float  # of the half-t prior
    values: Array  # (clusters, columns)
    sds: Array  # (columns,) ω
    work: Array  # (clusters, 4): Σx and Σr; then Σx² and Σxr, with the intercept integrated out


def new_slopes(design: Design, columns: Array | None = None, scale: float = 1.0) -> Slopes:
    """Make random slopes that are all zero. Without columns, a sweep skips their step."""
    columns = np.ascontiguousarray(np.empty((0, 0)) if columns is None else columns, np.float32)
    n_clusters = design.cluster_starts.size - 1
    values, sds = np.zeros((n_clusters, len(columns))), np.zeros(len(columns))
    return Slopes(columns, scale, values, sds, np.zeros((n_clusters, 4)))


@vectorised
def _sums(x: Array, residual: Array) -> tuple[float, float, float, float]:
    of_x = of_r = squares = products = np.float32(0)
    for row in range(x.size):
        of_x += x[row]
        of_r += residual[row]
        squares += x[row] * x[row]
        products += x[row] * residual[row]
    return np.float64(of_x), np.float64(of_r), np.float64(squares), np.float64(products)


@vectorised
def _subtract(residual: Array, x: Array, intercept: float, slope: float) -> None:
    for row in range(x.size):
        residual[row] -= np.float32(intercept) + np.float32(slope) * x[row]


@inline
def _log_likelihood(work: Array, sigma2: float, sd: float) -> float:
    """Compute the log likelihood ratio of ω = sd against ω = 0.

    The intercepts and this column's slopes are integrated out.
    """
    total, ratio = 0.0, sd * sd / sigma2
    for k in range(len(work)):
        growth = 1 + ratio * work[k, 2]
        total += ratio * work[k, 3] ** 2 / (sigma2 * growth) - math.log(growth)
    return total / 2


@kernel
def _draw_sd(slopes: Slopes, sd: float, sigma2: float, rng: Generator) -> float:
    """Draw ω by two Metropolis-Hastings steps: a proposal from the prior, and a walk on log ω."""
    current = _log_likelihood(slopes.work, sigma2, sd)
    half_t = abs(rng.standard_normal()) / math.sqrt(2 * rng.standard_gamma(_DF / 2) / _DF)
    proposed = slopes.scale * half_t if rng.random() < _CHANCE else 0.0
    value = _log_likelihood(slopes.work, sigma2, proposed)
    if rng.standard_exponential() > current - value:
        sd, current = proposed, value
    if sd:
        step, width = _WALK * rng.standard_normal(), _DF * slopes.scale**2
        proposed = sd * math.exp(step)
        prior = step - (_DF + 1) / 2 * math.log((width + proposed**2) / (width + sd**2))
        value = _log_likelihood(slopes.work, sigma2, proposed)
        if rng.standard_exponential() > current - value - prior:
            sd = proposed
    return sd


@kernel
def draw_slopes(starts: Array, state: State, slopes: Slopes, rng: Generator) -> None:
    """Draw each column's ω, then its slopes, then the intercepts, given the rest of the model.

    The slopes and intercepts have normal conditionals. They are drawn together because each would
    otherwise pin the other.
    """
    variances, intercepts, work = state.variances[0], state.intercepts, slopes.work
    sigma2, ridge = variances.sigma2, variances.sigma2 / (variances.alpha * variances.tau2)
    for j in range(slopes.sds.size):
        column = slopes.columns[j]
        for k in range(intercepts.size):
            first, last, slope = starts[k], starts[k + 1], slopes.values[k, j]
            of_x, of_r, squares, products = _sums(column[first:last], state.residual[first:last])
            of_r += (last - first) * intercepts[k] + of_x * slope
            products += of_x * intercepts[k] + squares * slope
            share = of_x / (last - first + ridge)
            work[k, 0], work[k, 1] = of_x, of_r
            work[k, 2], work[k, 3] = max(squares - share * of_x, 0.0), products - share * of_r
        sd = slopes.sds[j] = _draw_sd(slopes, slopes.sds[j], sigma2, rng)
        for k in range(intercepts.size):
            first, last, weight = starts[k], starts[k + 1], sd**2 / (sigma2 + sd**2 * work[k, 2])
            slope = weight * work[k, 3] + math.sqrt(sigma2 * weight) * rng.standard_normal()
            weight = 1 / (last - first + ridge)
            intercept = weight * (work[k, 1] - work[k, 0] * slope)
            intercept += math.sqrt(sigma2 * weight) * rng.standard_normal()
            rises = intercept - intercepts[k], slope - slopes.values[k, j]
            _subtract(state.residual[first:last], column[first:last], rises[0], rises[1])
            intercepts[k], slopes.values[k, j] = intercept, slope


@kernel
def subtract_slopes(starts: Array, slopes: Slopes, residual: Array) -> None:
    for j in range(slopes.sds.size):
        for k in range(starts.size - 1):
            first, last = starts[k], starts[k + 1]
            _subtract(residual[first:last], slopes.columns[j, first:last], 0.0, slopes.values[k, j])


@kernel
def store_slopes(slopes: Slopes, draws: Draws, draw: int) -> None:
    for j in range(slopes.sds.size):
        draws.slope_sd[draw, j] = slopes.sds[j]
        for k in range(len(slopes.values)):
            draws.slopes[draw, k, j] = slopes.values[k, j]
