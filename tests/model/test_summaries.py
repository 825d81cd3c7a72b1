"""Posterior summaries, and the pairs of arms."""

import numpy as np
import pytest

from riaft_dist.model.summaries import arm_pairs, summarise


@pytest.mark.parametrize("n_draws", [1, 2, 41, 2000])
def test_summaries_are_the_mean_and_numpys_quantiles(n_draws):
    draws = np.random.default_rng(0).gamma(1, size=(3, n_draws))
    expected = [draws.mean(1), *np.quantile(draws, [0.025, 0.975], axis=1)]
    np.testing.assert_allclose(summarise(draws), expected)


def test_every_pair_comes_once_and_the_reference_first():
    assert arm_pairs(3, 1) == [(0, 1), (2, 1), (2, 0)]
