"""What a chain records, against a plain walk through its trees."""

import numpy as np
import pytest

from riaft_dist.sampler.chain import Chain, make_design, make_response
from riaft_dist.sampler.draws import Schedule, join_draws
from riaft_dist.sampler.evaluation import evaluate_by_arm, evaluate_forests
from riaft_dist.sampler.priors import default_prior
from riaft_dist.sampler.rules import make_rules
from riaft_dist.sampler.state import MAX_LEAVES
from riaft_dist.survival.outcome import Outcome
from tests.sampler.reference import walk

N = 333
SIZES = np.array([100, 1, 232])


def covariates(rng, n):
    return np.column_stack([rng.normal(size=(n, 2)), rng.integers([3, 9], size=(n, 2))])


@pytest.fixture(scope="module")
def problem():
    rng = np.random.default_rng(0)
    x = covariates(rng, N)
    log_time = 3 + 2 * x[:, 0] * x[:, 1] + (x[:, 2] == 1) + (x[:, 3] == 4) + rng.normal(0, 0.3, N)
    event = rng.random(N) < 0.7
    rules, prior = (
        make_rules(x, [0, 0, 3, 9]),
        default_prior(Outcome.from_log_times(log_time, event), 7),
    )
    chain = Chain(make_design(rules, rules.encode(x), SIZES), prior, 7)
    return (
        chain,
        make_response(Outcome.from_log_times(log_time, event), prior),
        rules,
        rules.encode(x),
    )


def walk_forest(chain, rules, codes):
    fits, credits = zip(
        *(walk(nodes, rules, codes) for nodes in chain.state.forest.nodes), strict=True
    )
    return sum(fits), sum(credits)


def test_the_running_residual_is_the_true_one(problem):
    chain, response, rules, codes = problem
    chain.posterior(
        response, Schedule(1022, 1, 1), np.random.default_rng(1)
    )  # just before a refresh
    latent = response.log_time.astype(float)
    latent[response.censored] += chain.state.latent.excess[: response.censored.size]
    fit = walk_forest(chain, rules, codes)[0] + np.repeat(chain.state.intercepts, SIZES)
    np.testing.assert_allclose(chain.state.residual[:N], latent - fit, atol=2e-4)
    assert not chain.state.residual[N:].any()


def test_a_stored_forest_gives_the_trees_fit_at_new_rows(problem):
    chain, response, rules, _ = problem
    rng = np.random.default_rng(2)
    draws = join_draws([chain.posterior(response, Schedule(300, 10, 3), rng) for _ in range(2)])
    new = rules.encode(covariates(rng, 1001))
    fit = walk_forest(chain, rules, new)[0] + chain.prior.centre
    np.testing.assert_allclose(evaluate_forests(draws, rules, new)[5], fit, atol=1e-4)


def test_sharing_trees_between_the_arms_changes_no_fit(problem):
    chain, response, rules, codes = problem
    draws = chain.posterior(response, Schedule(300, 20, 20), np.random.default_rng(3))
    by_arm, codes = list(evaluate_by_arm(draws, rules, codes, 9)), codes.copy()
    assert np.ptp(by_arm, axis=0).max() > 0.5
    for arm, fits in enumerate(by_arm):
        codes[-1] = arm
        np.testing.assert_allclose(fits, evaluate_forests(draws, rules, codes), atol=1e-5)


def test_importance_follows_its_definition(problem):
    chain, response, rules, codes = problem
    credits, shares = [], []
    for seed in (3, 4):
        for sweeps in (105, 110):
            chain.posterior(response, Schedule(sweeps - 1, 1, 1), np.random.default_rng(seed))
            forest = chain.state.forest
            credit = walk_forest(chain, rules, codes)[1]
            credits.append(credit / np.sqrt(chain.state.variances["sigma2"]))
            live = np.arange(forest.nodes.shape[1]) < 2 * forest.trees["n_leaves"][:, None] - 1
            used = forest.nodes["variable"][live & (forest.nodes["left"] > 0)]
            shares.append(np.bincount(used, minlength=4) / used.size)
    found = chain.importance(response, Schedule(100, 10, 2), map(np.random.default_rng, (3, 4)))
    np.testing.assert_allclose(found[0], (np.mean(credits, axis=0) ** 2).mean(axis=1), rtol=1e-4)
    np.testing.assert_allclose(found[1], np.mean(shares, axis=0))


def test_a_fit_does_not_depend_on_the_one_before(problem):
    chain, response, *_ = problem
    fresh = Chain(chain.design, chain.prior, chain.n_trees)
    chain.posterior(
        response._replace(censored=response.censored[:9]),
        Schedule(50, 1, 1),
        np.random.default_rng(0),
    )
    fits = [
        c.importance(response, Schedule(50, 50, 10), [np.random.default_rng(5)])
        for c in (chain, fresh)
    ]
    np.testing.assert_array_equal(*fits)


def test_a_tree_that_wants_to_grow_stops_at_the_limit():
    x = np.linspace(0, 1, 3000)[:, None]
    log_time, event = 10 * x[:, 0], np.ones(3000, bool)
    rules, prior = make_rules(x, [0]), default_prior(Outcome.from_log_times(log_time, event), 1)
    chain = Chain(make_design(rules, rules.encode(x), np.zeros(0)), prior, 1)
    response = make_response(Outcome.from_log_times(log_time, event), prior)
    draws = chain.posterior(response, Schedule(3000, 50, 50), np.random.default_rng(0))
    assert np.diff(draws.first_split).max() == MAX_LEAVES - 1
    assert np.abs(evaluate_forests(draws, rules, rules.encode(x)) - log_time).mean() < 0.3
