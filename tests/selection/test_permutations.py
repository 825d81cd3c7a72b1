from collections import Counter

import numpy as np
from scipy import stats

from riaft_dist.selection.permutations import permutation_strata, permute_within
from tests.cohorts import prepared, trial


def test_every_permutation_within_strata_is_equally_likely():
    strata, rng = np.array([1, 0, 1, 2, 0, 1]), np.random.default_rng(0)
    counts = Counter(tuple(permute_within(strata, rng)) for _ in range(3000))
    assert all((strata[list(permutation)] == strata).all() for permutation in counts)
    assert len(counts) == 2 * 6 and stats.chisquare(list(counts.values())).pvalue > 1e-3


def test_arms_are_strata_only_where_clusters_are_large_enough():
    frame = trial()
    large, small = prepared(frame)[0], prepared(frame.assign(site=np.arange(600) // 3))[0]
    assert np.unique(permutation_strata(large, True)).size == 4 * 3
    np.testing.assert_array_equal(permutation_strata(small, True), small.cluster)
    assert np.unique(permutation_strata(large, False)).size == 1
