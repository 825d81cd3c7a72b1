"""The random intercepts b_k ~ N(0, α τ²), and their variance."""

import math

from numpy.random import Generator

from riaft_dist.base.types import Array
from riaft_dist.sampler.jit import kernel
from riaft_dist.sampler.rows import add_to_rows, sum_rows
from riaft_dist.sampler.state import State


@kernel
def draw_intercepts(cluster_starts: Array, state: State, rng: Generator) -> None:
    """Draw each cluster's intercept given the forest and the variances.

    b_k ~ N(v Σr / (n_k v + σ²), σ² v / (n_k v + σ²)), where v = α τ² and r leaves out b_k.
    """
    variances, intercepts = state.variances[0], state.intercepts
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
    trees, nodes, intercepts = state.forest.trees, state.forest.nodes, state.intercepts
    variance = state.variances[0].alpha * state.variances[0].tau2
    precision, pull = intercepts.size / variance, 0.0
    for k in range(intercepts.size):
        pull += intercepts[k] / variance
    n_leaves, leaf_sum = 0, 0.0
    for tree in range(trees.size):
        n_leaves += trees[tree].n_leaves
        for j in range(trees[tree].n_leaves):
            leaf_sum += nodes[tree, trees[tree].leaves[j]].value
    precision += n_leaves / (trees.size**2 * leaf_variance)
    pull -= leaf_sum / (trees.size * leaf_variance)

    delta = pull / precision + rng.standard_normal() / math.sqrt(precision)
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
    variances, intercepts = state.variances[0], state.intercepts
    half_squares = 0.0
    for k in range(intercepts.size):
        half_squares += intercepts[k] ** 2 / 2
    shape = intercepts.size / 2 + 1
    variances.tau2 = (1 + half_squares / variances.alpha) / rng.standard_gamma(shape)
    variances.alpha = (1 + half_squares / variances.tau2) / rng.standard_gamma(shape)
