"""The Gibbs steps for the clusters' random intercepts and random slopes.

Cluster k adds b_k ~ N(0, α τ²) to log time. The redundant factor α is a parameter expansion
(Gelman 2006), which helps the chain to leave a variance near zero.

With random slopes it also adds s_kj × column j, where s_kj ~ N(0, ω_j²). Each ω_j is either zero
or half-t. Without the spike at zero, slopes that do not exist would add noise to every patient's
effect.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from riaft_dist.base.types import Array
from riaft_dist.sampler.draws import Draws
from riaft_dist.sampler.jit import inline, kernel, vectorised
from riaft_dist.sampler.rows import add_to_rows, sum_rows
from riaft_dist.sampler.state import Design, State

_SLOPE_DF = 3.0
_SLOPE_CHANCE = 0.25  # of ω > 0: a contrast of two columns then varies with about even odds
_SLOPE_WALK = 0.35  # the step of log ω


@kernel
def draw_intercepts(cluster_starts: Array, state: State, rng: Generator) -> None:
    """Draw each cluster's intercept from its normal conditional.

    b_k | rest ~ N(v Σr / (n_k v + σ²), σ² v / (n_k v + σ²)), where v = α τ², and r is the residual
    of the cluster's n_k rows without b_k.

    Parameters
    ----------
    cluster_starts : (clusters + 1,)
        Each cluster's first row, and then the number of rows.
    state
        Its intercepts and its residual are updated.
    """
    variances = state.variances[0]
    intercepts = state.intercepts
    ridge = variances.sigma2 / (variances.alpha * variances.tau2)
    for k in range(intercepts.size):
        rows = state.residual[cluster_starts[k] : cluster_starts[k + 1]]
        weight = 1 / (rows.size + ridge)
        mean = (sum_rows(rows) + rows.size * intercepts[k]) * weight
        drawn = mean + math.sqrt(variances.sigma2 * weight) * rng.standard_normal()
        add_to_rows(rows, intercepts[k] - drawn)
        intercepts[k] = drawn


@kernel
def shift_level(state: State, leaf_variance: float, rng: Generator) -> None:
    """Move δ from every intercept to the forest, as δ / m on each leaf of its m trees.

    The likelihood cannot tell the two apart, so δ is normal under their priors alone.
    Without this step they trade places slowly when clusters are few.
    """
    trees = state.forest.trees
    nodes = state.forest.nodes
    intercepts = state.intercepts
    variance = state.variances[0].alpha * state.variances[0].tau2
    precision = intercepts.size / variance
    precision_mean = 0.0
    for k in range(intercepts.size):
        precision_mean += intercepts[k] / variance
    n_leaves = 0
    leaf_sum = 0.0
    for tree in range(trees.size):
        n_leaves += trees[tree].n_leaves
        for j in range(trees[tree].n_leaves):
            leaf_sum += nodes[tree, trees[tree].leaves[j]].value
    precision += n_leaves / (trees.size**2 * leaf_variance)
    precision_mean -= leaf_sum / (trees.size * leaf_variance)

    delta = precision_mean / precision + rng.standard_normal() / math.sqrt(precision)
    for k in range(intercepts.size):
        intercepts[k] -= delta
    share = delta / trees.size
    for tree in range(trees.size):
        for j in range(trees[tree].n_leaves):
            nodes[tree, trees[tree].leaves[j]].value += share


@kernel
def draw_intercept_variance(state: State, rng: Generator) -> None:
    """Draw the two factors of the intercepts' variance, given the K intercepts.

    τ² ~ IG(K/2 + 1, 1 + Σb² / 2α), then α ~ IG(K/2 + 1, 1 + Σb² / 2τ²).
    """
    variances = state.variances[0]
    intercepts = state.intercepts
    half_squares = 0.0
    for k in range(intercepts.size):
        half_squares += intercepts[k] ** 2 / 2
    shape = intercepts.size / 2 + 1
    variances.tau2 = (1 + half_squares / variances.alpha) / rng.standard_gamma(shape)
    variances.alpha = (1 + half_squares / variances.tau2) / rng.standard_gamma(shape)


class Slopes(NamedTuple):
    """The state of the random slopes."""

    columns: Array  # float32 (columns, rows)
    scale: float  # of the half-t prior
    values: Array  # (clusters, columns)
    sds: Array  # (columns,) ω
    work: Array  # (clusters, 4): Σx and Σr; then Σx² and Σxr, with the intercept integrated out


def new_slopes(design: Design, columns: Array | None = None, scale: float = 1.0) -> Slopes:
    """Make random slopes that are all zero. Without columns, a sweep skips their step."""
    columns = np.ascontiguousarray(np.empty((0, 0)) if columns is None else columns, np.float32)
    n_clusters = design.cluster_starts.size - 1
    values = np.zeros((n_clusters, len(columns)))
    sds = np.zeros(len(columns))
    return Slopes(columns, scale, values, sds, np.zeros((n_clusters, 4)))


@vectorised
def _column_sums(x: Array, residual: Array) -> tuple[float, float, float, float]:
    of_x = of_r = squares = products = np.float32(0)
    for row in range(x.size):
        of_x += x[row]
        of_r += residual[row]
        squares += x[row] * x[row]
        products += x[row] * residual[row]
    return np.float64(of_x), np.float64(of_r), np.float64(squares), np.float64(products)


@vectorised
def _subtract_line(residual: Array, x: Array, intercept: float, slope: float) -> None:
    for row in range(x.size):
        residual[row] -= np.float32(intercept) + np.float32(slope) * x[row]


@inline
def _slope_log_likelihood(work: Array, sigma2: float, sd: float) -> float:
    """Compute the log likelihood ratio of ω = sd against ω = 0.

    The intercepts and this column's slopes are integrated out.
    """
    total = 0.0
    ratio = sd * sd / sigma2
    for k in range(len(work)):
        growth = 1 + ratio * work[k, 2]
        total += ratio * work[k, 3] ** 2 / (sigma2 * growth) - math.log(growth)
    return total / 2


@kernel
def _draw_slope_sd(slopes: Slopes, sd: float, sigma2: float, rng: Generator) -> float:
    """Draw ω by two Metropolis-Hastings steps: a proposal from the prior, and a walk on log ω."""
    current = _slope_log_likelihood(slopes.work, sigma2, sd)
    half_t = abs(rng.standard_normal()) / math.sqrt(
        2 * rng.standard_gamma(_SLOPE_DF / 2) / _SLOPE_DF
    )
    proposed = slopes.scale * half_t if rng.random() < _SLOPE_CHANCE else 0.0
    value = _slope_log_likelihood(slopes.work, sigma2, proposed)
    if rng.standard_exponential() > current - value:
        sd = proposed
        current = value
    if sd:
        step = _SLOPE_WALK * rng.standard_normal()
        width = _SLOPE_DF * slopes.scale**2
        proposed = sd * math.exp(step)
        prior = step - (_SLOPE_DF + 1) / 2 * math.log((width + proposed**2) / (width + sd**2))
        value = _slope_log_likelihood(slopes.work, sigma2, proposed)
        if rng.standard_exponential() > current - value - prior:
            sd = proposed
    return sd


@kernel
def draw_slopes(starts: Array, state: State, slopes: Slopes, rng: Generator) -> None:
    """Draw each column's ω, then its slopes, then the intercepts, as one blocked step.

    With the intercept integrated out, let Q_k be the column's sum of squares in cluster k, and P_k
    its product with the partial residual. Then s_k ~ N(w P_k, σ² w), for w = ω² / (σ² + ω² Q_k).
    Slopes and intercepts are drawn together because each would otherwise pin the other.

    Parameters
    ----------
    starts : (clusters + 1,)
        Each cluster's first row, and then the number of rows.
    state
        Its intercepts and its residual are updated.
    slopes
        Its `values` (clusters, columns) and `sds` (columns,) are updated.
    """
    variances = state.variances[0]
    intercepts = state.intercepts
    work = slopes.work
    sigma2 = variances.sigma2
    ridge = variances.sigma2 / (variances.alpha * variances.tau2)
    for j in range(slopes.sds.size):
        column = slopes.columns[j]
        for k in range(intercepts.size):
            first = starts[k]
            last = starts[k + 1]
            slope = slopes.values[k, j]
            of_x, of_r, squares, products = _column_sums(
                column[first:last], state.residual[first:last]
            )
            of_r += (last - first) * intercepts[k] + of_x * slope
            products += of_x * intercepts[k] + squares * slope
            share = of_x / (last - first + ridge)
            work[k, 0] = of_x
            work[k, 1] = of_r
            work[k, 2] = max(squares - share * of_x, 0.0)
            work[k, 3] = products - share * of_r
        sd = slopes.sds[j] = _draw_slope_sd(slopes, slopes.sds[j], sigma2, rng)
        for k in range(intercepts.size):
            first = starts[k]
            last = starts[k + 1]
            weight = sd**2 / (sigma2 + sd**2 * work[k, 2])
            slope = weight * work[k, 3] + math.sqrt(sigma2 * weight) * rng.standard_normal()
            weight = 1 / (last - first + ridge)
            intercept = weight * (work[k, 1] - work[k, 0] * slope)
            intercept += math.sqrt(sigma2 * weight) * rng.standard_normal()
            intercept_rise = intercept - intercepts[k]
            slope_rise = slope - slopes.values[k, j]
            _subtract_line(
                state.residual[first:last], column[first:last], intercept_rise, slope_rise
            )
            intercepts[k] = intercept
            slopes.values[k, j] = slope


@kernel
def subtract_slopes(starts: Array, slopes: Slopes, residual: Array) -> None:
    for j in range(slopes.sds.size):
        for k in range(starts.size - 1):
            first, last = starts[k], starts[k + 1]
            _subtract_line(
                residual[first:last], slopes.columns[j, first:last], 0.0, slopes.values[k, j]
            )


@kernel
def store_slopes(slopes: Slopes, draws: Draws, draw: int) -> None:
    for j in range(slopes.sds.size):
        draws.slope_sd[draw, j] = slopes.sds[j]
        for k in range(len(slopes.values)):
            draws.slopes[draw, k, j] = slopes.values[k, j]
