"""A joint-distribution test of the whole sweep (Geweke 2004).

Parameters come from the prior, and censored data from them. The parameters are then a draw from
that data's posterior, and stay one after any number of correct sweeps. So, over replicates, they
must still follow the prior. Replicates are independent, which makes the tests exact.
"""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtri, stdtr

from riaft_dist.sampler.chain import Chain, make_design, make_response
from riaft_dist.sampler.draws import Schedule, join_draws
from riaft_dist.sampler.evaluation import evaluate_forests
from riaft_dist.sampler.form import make_slope_basis
from riaft_dist.sampler.priors import Prior
from riaft_dist.sampler.random_effects import new_slopes
from riaft_dist.sampler.rules import make_rules
from riaft_dist.sampler.state import new_state
from riaft_dist.survival.outcome import Outcome
from tests.sampler.reference import all_trees, plant

N_TREES = 3
SIZES = np.array([1, 5, 0, 8, 4])  # a resample may leave a cluster empty
PRIOR = Prior(centre=2.0, scale=1.0, leaf_variance=0.4, noise_df=3.0, noise_scale=0.5)
VALUES = np.column_stack([np.arange(18) % 3, np.arange(18) // 3 % 2]).astype(float)
RULES = make_rules(VALUES, [0, 2])
CODES = RULES.encode(VALUES)
TREES, WEIGHTS, LEAVES = zip(*all_trees(RULES, CODES), strict=True)
CHANCES = np.array(WEIGHTS) / sum(WEIGHTS)
CUMULATIVE_CHANCES = CHANCES.cumsum()
CLUSTER = np.repeat(np.arange(SIZES.size), SIZES)
SLOPES = make_slope_basis(dict(enumerate(map(np.bincount, CODES))), {0: 0, 1: 2})
SLOPE_SCALE, SLOPE_CHANCE = 0.8, 0.25
LEVEL = 1e-4


@cache
def layout(choice):
    """A tree's lists, nodes and masks as a chain holds them, and the leaf that each row is in."""
    forest = new_state(make_design(RULES, CODES, SIZES), 1).forest
    leaf_of_row = plant(forest, 0, TREES[choice], RULES, CODES, range(6)).astype(int)
    return forest.trees[0], forest.nodes[0], forest.masks[:-1], leaf_of_row


def forest_from_the_prior(forest, leaf_variance, rng):
    """Set it, and return its fit."""
    fit = 0
    for index, choice in enumerate(CUMULATIVE_CHANCES.searchsorted(rng.random(N_TREES), "right")):
        lists, nodes, masks, leaf_of_row = layout(choice)
        values = rng.normal(0, np.sqrt(leaf_variance), 6)
        leaves = lists["leaves"][: lists["n_leaves"]]
        forest.trees[index] = lists
        forest.nodes[index] = nodes
        forest.nodes["value"][index, leaves] = values[: leaves.size]
        forest.masks[index:-1:N_TREES] = masks
        fit += values[leaf_of_row]
    return fit


def slopes_from_the_prior(slopes, rng):
    """Set them, and return what they add to each row."""
    if not (count := slopes.sds.size):
        return 0
    slopes.sds[:] = np.abs(SLOPE_SCALE * rng.standard_t(3, count))
    slopes.sds[:] *= rng.random(count) < SLOPE_CHANCE
    slopes.values[:] = rng.normal(0, slopes.sds, slopes.values.shape)
    return from_slopes(slopes)


def from_slopes(slopes):
    return (slopes.values[CLUSTER] * slopes.columns.T).sum(axis=1) if slopes.sds.size else 0


def slopes_as_normals(slopes, rng):
    """A zero takes its share of the distribution at random."""
    if not slopes.sds.size:
        return {}
    sds, random = slopes.sds, rng.normal(size=slopes.values.shape)
    assert not slopes.values[:, sds == 0].any()
    above = SLOPE_CHANCE * 2 * stdtr(3, -sds / SLOPE_SCALE)
    quantiles = np.where(sds > 0, 1 - above, (1 - SLOPE_CHANCE) * rng.random(sds.size))
    standard = np.divide(slopes.values, sds, out=random, where=sds > 0)
    return {f"omega {j}": z for j, z in enumerate(ndtri(quantiles))} | {
        f"slope {place}": z for place, z in np.ndenumerate(standard)
    }


def replicate(chain, rng, sweeps, alpha_shape):
    """Draw parameters and data from the prior, and give the draw and the state after sweeps."""
    state = chain.state
    sigma2 = PRIOR.noise_df * PRIOR.noise_scale / rng.chisquare(PRIOR.noise_df)
    tau2, alpha = 1 / rng.gamma(1, size=2)
    state.variances[0] = sigma2, tau2, alpha
    state.intercepts[:] = rng.normal(0, np.sqrt(alpha * tau2), SIZES.size)
    mean = PRIOR.centre + state.intercepts[CLUSTER] + slopes_from_the_prior(chain.slopes, rng)
    mean += forest_from_the_prior(state.forest, PRIOR.leaf_variance, rng)
    latent = rng.normal(mean, np.sqrt(sigma2))
    limit = rng.normal(PRIOR.centre, 2, latent.size)
    censored = latent > limit
    log_time = np.minimum(latent, limit)
    state.latent.excess[: censored.sum()] = (latent - limit)[censored]

    # Every second event is only known to lie between whole log times, or to be before the first.
    # Its interval ends with follow-up at the latest, or the censoring would be informative.
    inexact = ~censored & (np.arange(latent.size) % 2 == 0)
    bound = np.where(inexact, np.minimum(np.ceil(latent).clip(1), limit), log_time)
    widths = np.where(latent > 1, bound - np.floor(latent), np.inf)
    state.earlier[:] = bound - log_time
    outcome = Outcome.from_log_times(bound, ~censored)
    lower = outcome.time * np.exp(-np.where(inexact, widths, 0))
    response = make_response(replace(outcome, lower=lower), PRIOR)
    if alpha_shape is None:
        draws = chain.advance(response, Schedule(sweeps - 1, 1, 1), rng)
    for _ in range(0 if alpha_shape is None else sweeps):
        # Nothing later in a sweep reads α, so this is the sampler with another step for it.
        draws = chain.advance(response, Schedule(0, 1, 1), rng)
        rate = 1 + (state.intercepts**2).sum() / (2 * state.variances["tau2"][0])
        state.variances["alpha"] = rate / rng.gamma(alpha_shape)

    assert state.variances["sigma2"][0] != sigma2
    log_time = bound - state.earlier
    log_time[censored] += state.latent.excess[: censored.sum()]
    shift = state.intercepts[CLUSTER] + from_slopes(chain.slopes)
    return draws, slopes_as_normals(chain.slopes, rng) | {
        "variances": state.variances[0].tolist(),
        "intercepts": state.intercepts.copy(),
        "f plus noise": log_time - PRIOR.centre - shift,
        "leaves": state.forest.trees["n_leaves"][0],
    }


def pivots(replicates):
    """Quantities whose distribution under the prior is known, with a value for each replicate."""
    draws, states = zip(*replicates, strict=True)
    found = {name: np.array([state[name] for state in states]) for name in states[0]}
    sigma2, tau2, alpha = found.pop("variances").T
    f = evaluate_forests(join_draws(draws), RULES, CODES).T - PRIOR.centre
    noise = (found.pop("f plus noise").T - f) / np.sqrt(sigma2)
    b = found.pop("intercepts").T / np.sqrt(alpha * tau2)
    f = f / np.sqrt(N_TREES * PRIOR.leaf_variance)
    return found | {
        "sigma2": PRIOR.noise_df * PRIOR.noise_scale / sigma2,
        "tau2": 1 / tau2,
        "alpha": 1 / alpha,
        "b, one patient": b[0],
        "b, empty cluster": b[2],
        "b, squares": (b**2).sum(axis=0),
        "f, first row": f[0],
        "f, last row": f[-1],
        "f plus b": (f[7] + b.sum(axis=0)) / np.sqrt(1 + SIZES.size),
        "noise, mean": noise.sum(axis=0) / np.sqrt(len(noise)),
        "noise, squares": (noise**2).sum(axis=0),
    }


def p_values(replicates, sweeps, alpha_shape=None, slope_scale=None, most_visited=32):
    rng = np.random.default_rng(11)
    chain = Chain(
        make_design(RULES, CODES, SIZES)._replace(most_visited=most_visited), PRIOR, N_TREES
    )
    if slope_scale:
        chain.slopes = new_slopes(chain.design, SLOPES.at(CODES), slope_scale)
    found = pivots([replicate(chain, rng, sweeps, alpha_shape) for _ in range(replicates)])
    expected = np.bincount([min(len(leaves), 4) for leaves in LEAVES], CHANCES)[1:] * replicates
    leaves = stats.chisquare(np.bincount(found.pop("leaves").clip(max=4))[1:], expected).pvalue
    distributions = {
        "sigma2": stats.chi2(PRIOR.noise_df),
        "tau2": stats.expon(),
        "alpha": stats.expon(),
        "b, squares": stats.chi2(SIZES.size),
        "noise, squares": stats.chi2(SIZES.sum()),
    }
    tests = {
        name: stats.kstest(x, distributions.get(name, stats.norm()).cdf)
        for name, x in found.items()
    }
    return {"leaves": leaves} | {name: test.pvalue for name, test in tests.items()}


@pytest.mark.parametrize("sweeps", [1, 200])
def test_the_sweep_keeps_the_joint_distribution(sweeps):
    found = p_values(8000, sweeps)
    assert min(found.values()) > LEVEL, found


def test_so_does_the_sweep_that_visits_only_some_of_a_trees_leaves():
    found = p_values(4000, 200, most_visited=2)
    assert min(found.values()) > LEVEL, found


def test_that_sweep_fits_deep_trees_as_the_whole_one_does():
    rng = np.random.default_rng(0)
    values = rng.integers(4, size=(3000, 2)).astype(float)
    y = rng.normal(rng.normal(0, 2, (4, 4))[tuple(values.astype(int).T)], 0.5)
    rules, prior = make_rules(values, [0, 0]), PRIOR._replace(leaf_variance=2.0)
    codes, response = rules.encode(values), make_response(Outcome.from_log_times(y), prior)
    found = []
    for most_visited in (32, 3):
        design = make_design(rules, codes, np.zeros(0))._replace(most_visited=most_visited)
        chain = Chain(design, prior, 4)
        draws = chain.posterior(response, Schedule(4000, 4090, 1000), rng)
        found.append(evaluate_forests(draws, rules, codes))
        assert chain.state.forest.trees["n_leaves"].max() > 5
        np.testing.assert_allclose(chain.state.residual[: y.size], y - found[-1][-1], atol=1e-3)
    whole, some = found
    assert np.abs(whole.mean(axis=0) - some.mean(axis=0)).mean() < 0.015
    assert some.std(axis=0).mean() == pytest.approx(whole.std(axis=0).mean(), rel=0.1)


@pytest.mark.parametrize("sweeps", [1, 150])
def test_so_does_the_sweep_with_random_slopes(sweeps):
    found = p_values(4000, sweeps, slope_scale=SLOPE_SCALE)
    assert min(found.values()) > LEVEL, found


@pytest.mark.slow
def test_it_fails_where_the_slopes_have_another_prior():
    assert p_values(12000, 20, slope_scale=SLOPE_SCALE / 2)["omega 0"] < 1e-5


def test_it_fails_with_the_shape_that_the_paper_prints():
    assert min(p_values(1000, 5, alpha_shape=SIZES.size / 2 + 1).values()) > LEVEL
    found = p_values(1000, 5, alpha_shape=1)
    assert found["alpha"] < 1e-20 and found["tau2"] < 1e-20, found
