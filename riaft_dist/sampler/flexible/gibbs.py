"""The flexible model's sweep. Given the spread, its forest and its errors are the plain model's."""

import math

from numpy.random import Generator

from riaft_dist.base.types import Array
from riaft_dist.sampler.backfit import backfit
from riaft_dist.sampler.censoring import draw_censored
from riaft_dist.sampler.draws import (
    COEFFICIENT,
    FIRST_FACTOR,
    GROUP,
    MEAN,
    SD,
    SECOND_FACTOR,
    WEIGHT,
    Draws,
    Schedule,
)
from riaft_dist.sampler.flexible.clocks import draw_clocks
from riaft_dist.sampler.flexible.directions import draw_direction, subtract_column
from riaft_dist.sampler.flexible.mixture import add_atoms, draw_mixture, lead_of
from riaft_dist.sampler.flexible.products import draw_product, subtract_products
from riaft_dist.sampler.flexible.propensity import Directions
from riaft_dist.sampler.flexible.sparse import any_active, next_candidate
from riaft_dist.sampler.flexible.spread import draw_spread, rescale
from riaft_dist.sampler.flexible.state import Bins, Flexible, Hyperprior
from riaft_dist.sampler.flexible.terms import (
    dot,
    draw_active_shares,
    draw_local_variances,
    draw_overall_variances,
    draw_terms,
    draw_variance,
    subtract_terms,
)
from riaft_dist.sampler.flexible.time_transformation import TransformationBasis
from riaft_dist.sampler.flexible.visits import draw_event_times
from riaft_dist.sampler.gibbs import REFRESH_EVERY, draw_noise_variance, is_kept, refresh_residual
from riaft_dist.sampler.intercepts import draw_intercept_variance, draw_intercepts
from riaft_dist.sampler.jit import entry, inline, kernel
from riaft_dist.sampler.priors import Prior
from riaft_dist.sampler.recording import store_draw
from riaft_dist.sampler.slopes import Slopes, draw_slopes, store_slopes
from riaft_dist.sampler.state import Design, Response, State

_VARIABLES_PER_SWEEP = 8  # they take turns, so a sweep's cost does not grow with their number
_JUMPS_PER_SWEEP = 2  # of the spread
_PRODUCTS_PER_SWEEP = 4


@inline
def _shift_level(
    hyper: Hyperprior, flexible: Flexible, values: Array, variance: float, rng: Generator
) -> None:
    """Move δ from all intercepts, or all atoms, to the level. Only priors tell them apart."""
    level = flexible.coefficients[-1]
    precision = values.size / variance + 1 / hyper.fixed_variance
    pull = -level[0] / hyper.fixed_variance
    for k in range(values.size):
        pull += values[k] / variance
    delta = pull / precision + rng.standard_normal() / math.sqrt(precision)
    level[0] += delta
    for k in range(values.size):
        values[k] -= delta


@inline
def _draw_leaf_variance(
    hyper: Hyperprior, state: State, flexible: Flexible, rng: Generator
) -> None:
    trees, count, squares = state.forest.trees, 0, 0.0
    for tree in range(trees.size):
        count += trees[tree].n_leaves
        for j in range(trees[tree].n_leaves):
            squares += state.forest.nodes[tree, trees[tree].leaves[j]].value ** 2
    learned = flexible.learned[0]
    learned.leaf = draw_variance(learned.leaf, hyper.leaf, count, squares, rng)


@kernel
def _store_rest(flexible: Flexible, draws: Draws, draw: int) -> None:
    """Record the terms, products and errors of a draw. Call it after `store_draw`.

    The errors are centred, and their mean joins the base.
    """
    terms, products, errors = draws.terms[draw], draws.products[draw], draws.errors[draw]
    n_arms, n_columns = len(terms) - 1, flexible.spread.size
    for c in range(n_columns):
        for a in range(n_arms):
            terms[a, c] = flexible.coefficients[c, 0] + flexible.coefficients[c, 1 + a]
        terms[-1, c] = flexible.spread[c]
    for slot in range(len(products)):
        for k in (FIRST_FACTOR, SECOND_FACTOR, GROUP):
            products[slot, k] = flexible.factors[slot, k]
        products[slot, COEFFICIENT] = flexible.products[slot]
    weights, atoms, sigma = flexible.mixture.weights, flexible.mixture.atoms, draws.sigma[draw]
    mean, variance = dot(weights, atoms, atoms.size), sigma**2
    for j in range(atoms.size):
        errors[j, WEIGHT], errors[j, MEAN], errors[j, SD] = weights[j], atoms[j] - mean, sigma
        variance += weights[j] * errors[j, MEAN] ** 2
    draws.base[draw] += mean
    draws.sigma[draw] = math.sqrt(variance)
    n_knots = draws.clocks.shape[2]
    for a in range(n_arms):
        for j in range(n_knots):
            draws.clocks[draw, a, j] = flexible.clocks.ahead[a * (n_knots + 2) + 1 + j]


@kernel
def _store_directions(directions: Directions, flexible: Flexible, draws: Draws, draw: int) -> None:
    """Add the confounding directions to the stored terms, intercepts and clusters' spread."""
    n_clusters, squares = draws.intercepts.shape[1], 0.0
    for d in range(flexible.confounding.size):
        for a in range(draws.clocks.shape[1]):
            for c in range(flexible.spread.size):
                draws.terms[draw, a, c] += flexible.confounding[d] * directions.by_column[d, c]
    for k in range(n_clusters):
        explained = 0.0
        for d in range(flexible.confounding.size):
            explained += flexible.confounding[d] * directions.by_cluster[d, k]
        draws.intercepts[draw, k] += explained
        squares += explained**2 / n_clusters
    draws.cluster_sd[draw] = math.sqrt(draws.cluster_sd[draw] ** 2 + squares)


@entry
def run_flexible_sweeps(
    design: Design,
    bins: Bins,
    time_basis: TransformationBasis,
    directions: Directions,
    response: Response,
    prior: Prior,
    hyper: Hyperprior,
    schedule: Schedule,
    state: State,
    slopes: Slopes,
    flexible: Flexible,
    draws: Draws,
    turn: int,
    rng: Generator,
) -> None:
    """Advance the flexible model's chain, and record the kept draws in `draws`.

    `turn` says where the steps that take turns begin.
    """
    mixture, learned, variances = flexible.mixture, flexible.learned[0], state.variances[0]
    n_covariates = bins.n_codes.size - 1
    recorded, variable = 0, turn % max(n_covariates, 1)
    column, slot = turn % bins.kinds.size, turn % max(flexible.products.size, 1)
    scaled = Response(flexible.scaled, response.censored, response.log_width, response.inexact[:0])
    for sweep in range(schedule.burn_in + schedule.draws):
        if sweep % REFRESH_EVERY == 0:
            rescale(bins, flexible)
            refresh_residual(design, scaled, state, slopes)
            subtract_terms(bins, flexible, state.residual)
            subtract_products(bins, flexible, state.residual)
            add_atoms(state.residual, mixture, -1)
            for d in range(flexible.confounding.size):
                subtract_column(state.residual, flexible.confounding[d], directions.by_row[d])
        if mixture.atoms.size > 1:
            draw_mixture(hyper, state, mixture, learned, rng)
            _shift_level(hyper, flexible, mixture.atoms, learned.atom, rng)
        if state.intercepts.size:
            draw_intercepts(design.cluster_starts, state, rng)
            _shift_level(hyper, flexible, state.intercepts, variances.alpha * variances.tau2, rng)
            draw_intercept_variance(state, rng)
        if slopes.sds.size:
            draw_slopes(design.cluster_starts, state, slopes, rng)

        draw_terms(bins, hyper, state, flexible, n_covariates, rng)
        for _ in range(min(n_covariates, _VARIABLES_PER_SWEEP)):
            draw_terms(bins, hyper, state, flexible, variable, rng)
            draw_local_variances(bins, hyper, flexible, variable, rng)
            variable = (variable + 1) % n_covariates
        draw_overall_variances(bins, hyper, flexible, rng)
        draw_active_shares(bins, hyper, flexible, rng)
        for d in range(flexible.confounding.size):
            draw_direction(bins, directions, hyper, state, flexible, d, rng)
        for _ in range(min(flexible.products.size, _PRODUCTS_PER_SWEEP)):
            draw_product(bins, hyper, state, flexible, slot, rng)
            slot = (slot + 1) % flexible.products.size

        for _ in range(_JUMPS_PER_SWEEP):
            column = next_candidate(bins, column)
            if column >= 0:
                draw_spread(bins, hyper, state, flexible, column, True, rng)
        active = any_active(flexible.spread, rng.random())
        if active >= 0:
            draw_spread(bins, hyper, state, flexible, active, False, rng)

        if time_basis.n_shared:
            draw_clocks(time_basis, hyper, state, flexible, rng)
        draw_event_times(time_basis, response, state, flexible, rng)

        backfit(design, state, learned.leaf, rng)
        _draw_leaf_variance(hyper, state, flexible, rng)
        before = variances.sigma2
        draw_noise_variance(design.n_rows, prior, state, rng)
        if lead_of(mixture, variances.sigma2) > max(hyper.lead, lead_of(mixture, before)):
            variances.sigma2 = before
        sigma = math.sqrt(variances.sigma2)
        draw_censored(state.residual, response.censored, state.latent, sigma, rng)

        if is_kept(schedule, sweep, recorded):
            store_draw(design, state, prior.centre, draws, recorded)
            store_slopes(slopes, draws, recorded)
            _store_rest(flexible, draws, recorded)
            _store_directions(directions, flexible, draws, recorded)
            recorded += 1
