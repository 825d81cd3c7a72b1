"""Planned subgroups, and the test of interaction against its closed forms and its level."""

import numpy as np
import pytest
from scipy import stats

from riaft_dist import InputError, load_result
from riaft_dist.heterogeneity.planned import p_corrected_interaction, p_interaction
from tests.cohorts import TWO_ARMS, planned, trial
from tests.truth import assert_recovers, true_effect

ESTIMATES = np.array([0.10, 0.32, -0.05, 0.2])
ERRORS = np.array([0.05, 0.12, 0.08, 0.2])


def draws_with(covariance, count=200):
    """Draws whose means are the `ESTIMATES`, and whose sample covariance is exactly this."""
    noise = np.random.default_rng(0).normal(size=(len(covariance), count))
    white = np.linalg.solve(np.linalg.cholesky(np.cov(noise)), noise)
    centred = np.linalg.cholesky(covariance) @ (white - white.mean(axis=1, keepdims=True))
    return ESTIMATES[: len(covariance), None] + centred


def test_two_correlated_levels_get_the_z_test_of_their_difference():
    draws = draws_with([[0.01, 0.004], [0.004, 0.02]])
    z = 0.22 / np.sqrt(0.01 + 0.02 - 2 * 0.004)
    assert p_interaction(draws) == pytest.approx(2 * stats.norm.sf(z))


@pytest.mark.parametrize("order", [[0, 1, 2, 3], [2, 0, 3, 1]])
def test_independent_levels_get_cochrans_q_in_any_order(order):
    pooled = np.average(ESTIMATES, weights=ERRORS**-2)
    q = (((ESTIMATES - pooled) / ERRORS) ** 2).sum()
    draws = draws_with(np.diag(ERRORS**2))
    assert p_interaction(draws[order]) == pytest.approx(stats.chi2.sf(q, 3))


def test_with_equal_effects_and_a_shared_error_the_p_values_are_uniform():
    rng = np.random.default_rng(0)
    covariance = np.diag(ERRORS**2) + 0.03
    found = []
    for estimates in rng.multivariate_normal(np.full(4, 0.4), covariance, 500):
        found.append(p_interaction(rng.multivariate_normal(estimates, covariance, 500).T))
    assert stats.kstest(found, "uniform").pvalue > 0.01


def rejections(size, risks, replicates=400):
    """How often the corrected test rejects, with so many patients in each arm of each level."""
    rng = np.random.default_rng(0)
    found = []
    for _ in range(replicates):
        had = rng.random((*risks.shape, size)) < risks[..., None]
        means = (had[:, :, None] * rng.dirichlet(np.ones(size), (*risks.shape, 100))).sum(axis=-1)
        found.append(p_corrected_interaction(means, np.full(risks.shape, size)) <= 0.05)
    return np.mean(found)


@pytest.mark.parametrize("size", [4, 10])
@pytest.mark.parametrize("risks", [[0.15] * 12, np.linspace(0.1, 0.6, 12)])
def test_the_corrected_test_holds_its_level_in_small_levels(size, risks):
    assert 0.015 < rejections(size, np.column_stack([risks, risks])) < 0.08


def test_in_large_levels_the_corrected_test_has_the_power_of_walds():
    risks = np.array([[0.5, 0.5], [0.1, 0.25]])
    z = 0.15 / np.sqrt((risks * (1 - risks)).sum() / 200)
    assert rejections(200, risks) == pytest.approx(stats.norm.sf(1.96 - z), abs=0.07)


def test_one_level_or_too_few_draws_give_no_p_value():
    draws = draws_with(np.diag(ERRORS**2))
    assert np.isnan(p_interaction(draws[:1]))
    assert np.isnan(p_interaction(draws[:, :4]))
    assert 0 <= p_interaction(draws[:, :5]) <= 1


def test_planned_subgroups_hold_their_true_effects_and_find_the_interaction(two_arms):
    table = two_arms.strata.query("scale == 'survival'").set_index("level")
    groups = {"f": TWO_ARMS.sex == "f", "m": TWO_ARMS.sex == "m", "<= 55": TWO_ARMS.age <= 55}
    groups |= {"> 55 to 65": TWO_ARMS.age.between(55, 65, "right"), "> 65": TWO_ARMS.age > 65}
    assert list(table.index) == list(groups)
    for level, inside in groups.items():
        row = table.loc[level]
        assert (row.n, row.events) == (inside.sum(), TWO_ARMS.died[inside].sum())
        assert_recovers(row, true_effect(TWO_ARMS, "new", "placebo", "survival", inside))
    assert table.p_interaction["f"] < 0.001
    assert load_result(two_arms.out).strata.equals(two_arms.strata)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "agee"}, "Did you mean 'age'"),
        ({"by": "sex=1:2"}, "is a category"),
        ({"by": "age=500"}, "without patients"),
        ({"by": "age=old"}, "numbers between colons"),
        ({"by": "age,age=60"}, "twice"),
        ({"targeting": True, "model": "plain"}, "--model flexible"),
    ],
)
def test_what_cannot_be_done_is_refused_before_any_fit(options, message):
    with pytest.raises(InputError, match=message):
        planned(TWO_ARMS, **options)


def test_patients_in_no_planned_subgroup_are_counted():
    frame = trial(gaps=True)
    expected = f"{frame.age.isna().sum()} patients with no 'age': in none of its planned subgroups."
    assert expected in planned(frame, by="age")[2]
