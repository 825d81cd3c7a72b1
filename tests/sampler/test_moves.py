"""One tree's long-run frequencies against probabilities found by enumeration."""

from collections import Counter

import numpy as np
import pytest
from scipy import stats

from riaft_dist.sampler.chain import Chain, make_design, make_response
from riaft_dist.sampler.draws import Schedule
from riaft_dist.sampler.priors import Prior
from riaft_dist.sampler.rules import make_rules
from riaft_dist.survival.outcome import Outcome
from tests.sampler.reference import all_trees, stored_tree

LEAF_VARIANCE = 0.8
KEPT = 30_000


def sample_trees(values, n_levels, y, sigma2, every):
    """A prior with endless degrees of freedom holds σ² still."""
    rules = make_rules(values, n_levels)
    codes = rules.encode(values)
    prior = Prior(0.0, np.sqrt(sigma2), LEAF_VARIANCE, 1e14, sigma2)
    chain = Chain(make_design(rules, codes, np.zeros(0)), prior, 1)
    response = make_response(Outcome.from_log_times(y, np.ones(y.size, bool)), prior)
    draws = chain.posterior(response, Schedule(100, KEPT * every, KEPT), np.random.default_rng(3))
    return rules, codes, draws


def agreement(counts, weights):
    """The p-value of a chi-squared test, with the rare outcomes taken together."""
    assert set(counts) <= set(weights)
    expected = np.array(list(weights.values())) * KEPT / sum(weights.values())
    observed = np.array([counts[key] for key in weights])
    cell = np.where(expected >= 10, np.arange(expected.size), expected.argmin())
    observed, expected = np.bincount(cell, observed), np.bincount(cell, expected)
    assert (expected > 0).sum() >= 5
    return stats.chisquare(observed[expected > 0], expected[expected > 0]).pvalue


PROBLEMS = {
    "numeric": ([[a, b] for a in range(4) for b in range(2)] + [[0, 0], [3, 1]], [0, 0]),
    "categorical": ([[a, b] for a in range(3) for b in range(2)] + [[1, 1]], [3, 0]),
    "empty bins": ([[0, 0], [1, 0], [1, 1], [2, 1], [2, 2], [2, 2]], [0, 0]),
}
# Sweeps between draws, after which the autocorrelation of a tree's indicator is below 0.02.
THINNING = {"numeric": 150, "categorical": 400, "empty bins": 100}
THINNING_OF_THE_PRIOR = 50


@pytest.mark.parametrize("likelihood", ["off", "on"])
@pytest.mark.parametrize("name", PROBLEMS)
def test_tree_frequencies_match_enumeration(name, likelihood):
    values, n_levels = np.array(PROBLEMS[name][0], float), PROBLEMS[name][1]
    y = np.sin(2 * values[:, 0]) + 1.2 * values[:, 1] - 0.6
    sigma2 = 0.4 if likelihood == "on" else 1e12
    every = THINNING[name] if likelihood == "on" else THINNING_OF_THE_PRIOR
    rules, codes, draws = sample_trees(values, n_levels, y, sigma2, every)

    weights = {}
    for tree, prior, leaves in all_trees(rules, codes):
        weights[tree] = prior
        if likelihood == "on":
            member = np.array(leaves, float)
            covariance = sigma2 * np.eye(y.size) + LEAF_VARIANCE * member.T @ member
            density = np.linalg.slogdet(covariance)[1] + y @ np.linalg.solve(covariance, y)
            weights[tree] *= np.exp(-density / 2)
    counts = Counter(stored_tree(draws, draw, rules) for draw in range(KEPT))
    assert agreement(counts, weights) > 1e-4


def test_sizes_and_leaves_follow_the_prior_on_many_rows():
    """Where no split runs out of rows, a tree is the branching process of Chipman et al."""
    values = np.random.default_rng(0).random((3000, 60))
    _, _, draws = sample_trees(values, [0] * 60, np.zeros(3000), 1e12, every=60)

    sizes = np.zeros(40)  # of a subtree, from depth 8 up to the root
    sizes[1] = 1
    for depth in range(8, -1, -1):
        split = 0.95 / (1 + depth) ** 2
        sizes = split * np.convolve(sizes, sizes)[:40]
        sizes[1] += 1 - split
    observed = np.bincount(np.diff(draws.first_split) + 1, minlength=40) / KEPT
    np.testing.assert_allclose(observed, sizes, atol=0.01)
    assert stats.kstest(draws.base, stats.norm(0, np.sqrt(LEAF_VARIANCE)).cdf).pvalue > 1e-4
