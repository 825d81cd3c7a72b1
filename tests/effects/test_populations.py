"""Populations and their balancing weights, in a cohort whose propensities hold exactly."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from riaft_dist.effects.populations import Population, estimand_weights, truncated_propensities
from tests.cohorts import prepared, trial

COUNTS = np.array([[60, 30, 10], [20, 20, 60], [15, 45, 40], [10, 70, 20]])  # (strata, arms)
STRATUM, ARM = np.indices(COUNTS.shape).reshape(2, -1).repeat(COUNTS.ravel(), axis=1)
PROPENSITIES = (COUNTS / COUNTS.sum(axis=1, keepdims=True))[STRATUM]


@pytest.mark.parametrize("given", [None, 0, 2])
@pytest.mark.parametrize("weights", [(1, 1, 1, 1), (0, 1, 1, 0), (0.3, 2.5, 0, 1.2)])
def test_each_arm_is_weighted_to_the_populations_own_size_in_every_stratum(weights, given):
    population = Population(np.array(weights, float)[STRATUM], given)
    sizes = weights * (COUNTS.sum(axis=1) if given is None else COUNTS[:, given])
    assert_allclose(np.bincount(STRATUM, population.members(ARM)), sizes)
    balancing = population.balancing_weights(ARM, PROPENSITIES)
    for arm in range(3):
        assert_allclose(np.bincount(STRATUM, balancing * (arm == ARM)), sizes)


def test_small_propensities_are_raised_to_a_floor_which_is_lower_in_a_rare_arm():
    arm = np.repeat([0, 1], [9900, 100])
    propensities = np.full((10_000, 2), 0.5)
    patients = [0, 1, -2, -1]
    propensities[patients, arm[patients]] = [0.001, 0.006, 0.0001, 0.002]
    own, raised = truncated_propensities(arm, propensities)
    assert_allclose(own[patients], [5 / (100 * np.log(10_000)), 0.006, 0.001, 0.002])
    assert np.flatnonzero(raised).tolist() == [0, 9998]
    weights = Population(np.full(10_000, 3.0)).balancing_weights(arm, propensities)
    assert weights.max() == pytest.approx(3000)


def test_the_ate_is_over_everyone_and_the_att_over_those_given_the_first_of_the_pair():
    cohort, _ = prepared(trial(60))
    arm = cohort.arm[10:40]
    found = estimand_weights(cohort, [(2, 0), (1, 2)], slice(10, 40))
    assert_array_equal(found, [[np.ones(30), arm == 2], [np.ones(30), arm == 1]])
