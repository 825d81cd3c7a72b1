"""Populations and their balancing weights, in a cohort whose propensities hold exactly."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq
from scipy.special import logit

from riaft_dist.effects.populations import populations_of, truncated_propensities, usual_members
from tests.cohorts import prepared, trial

COUNTS = np.array([[60, 30, 10], [20, 20, 60], [15, 45, 40], [10, 70, 20]])  # (strata, arms)
STRATUM, ARM = np.indices(COUNTS.shape).reshape(2, -1).repeat(COUNTS.ravel(), axis=1)
PROPENSITIES = (COUNTS / COUNTS.sum(axis=1, keepdims=True))[STRATUM]


def cohort_with(arm, weights=None):
    """A cohort with these arms, in this order."""
    frame = trial(arm.size).assign(drug=arm, w=weights)
    return prepared(frame, cluster=None, weights=None if weights is None else "w")[0]


@pytest.mark.parametrize("name", ["ate", "given 0", "given 2", "ato"])
@pytest.mark.parametrize("weights", [(1, 1, 1, 1), (0.3, 2.5, 9, 1.2)])
def test_each_arm_is_weighted_to_the_populations_own_size_in_every_stratum(weights, name):
    cohort = cohort_with(ARM, np.array(weights, float)[STRATUM])
    population = populations_of(cohort, PROPENSITIES)[name].within(STRATUM != 1)
    patients = {"ate": COUNTS.sum(axis=1), "ato": 1 / (1 / COUNTS).sum(axis=1)}
    patients |= {f"given {arm}": COUNTS[:, arm] for arm in range(3)}
    sizes = patients[name] * weights * [1, 0, 1, 1]
    assert_allclose(np.bincount(STRATUM, population.members), sizes)
    for arm in range(3):
        assert_allclose(np.bincount(STRATUM, population.balancing * (arm == ARM)), sizes)


def test_trimming_follows_crumps_rule_and_spares_a_trial_with_a_rare_arm():
    """For uniform scores, the rule solves 1 / (a (1 - a)) = 4 logit(1 - a) / (1 - 2 a)."""
    score = (np.arange(4000) + 0.5) / 4000
    cohort = cohort_with(1 * (np.random.default_rng(0).random(4000) < score))
    kept = populations_of(cohort, np.column_stack([1 - score, score]))["trimmed"].members > 0
    limit = brentq(lambda a: 1 / (a * (1 - a)) - 4 * logit(1 - a) / (1 - 2 * a), 0.01, 0.4)
    assert_allclose([score[kept].min(), score[kept].max()], [limit, 1 - limit], atol=0.001)
    rare = cohort_with(1 * (np.arange(4000) % 25 == 0))
    assert populations_of(rare, np.tile([0.96, 0.04], (4000, 1)))["trimmed"].members.all()


def test_small_propensities_are_raised_to_a_floor_which_is_lower_in_a_rare_arm():
    arm = np.repeat([0, 1], [9900, 100])
    propensities = np.full((10_000, 2), 0.5)
    patients = [0, 1, -2, -1]
    propensities[patients, arm[patients]] = [0.001, 0.006, 0.0001, 0.002]
    cohort = cohort_with(arm, np.full(10_000, 3.0))
    own, raised = truncated_propensities(cohort, propensities)
    assert_allclose(own[patients], [5 / (100 * np.log(10_000)), 0.006, 0.001, 0.002])
    assert np.flatnonzero(raised).tolist() == [0, 9998]
    assert populations_of(cohort, propensities)["ate"].balancing.max() == pytest.approx(3000)


def test_the_ate_is_over_everyone_and_the_att_over_those_given_the_first_of_the_pair():
    cohort, _ = prepared(trial(60))
    arm = cohort.arm[10:40]
    found = usual_members(cohort, [(2, 0), (1, 2)], slice(10, 40))
    assert_array_equal(found, [[np.ones(30), arm == 2], [np.ones(30), arm == 1]])
