"""The product-limit estimate against scikit-survival's, and against a plain product integral."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sksurv import nonparametric

from riaft_dist.survival.product_limit import ProductLimit, nelson_aalen
from tests.survival.follow_up import cut_at, follow_up, unweighted

ROWS = follow_up()
FROM_ZERO = unweighted(ROWS)._replace(start=0 * ROWS.start)


def product_integral(rows):
    """The chances of no event and of each cause, from the start: (3, 1 + times)."""
    states = [np.array([1.0, 0, 0])]
    for t in np.unique(rows.stop[rows.ended]):
        at_risk = rows.weight[(rows.start < t) & (t <= rows.stop)].sum()
        hazards = [rows.weight[own & (rows.stop == t)].sum() / at_risk for own in rows.events]
        transitions = np.eye(3)
        transitions[0] = [1 - sum(hazards), *hazards]
        states.append(states[-1] @ transitions)
    return np.transpose(states)


def test_kaplan_meier_and_greenwoods_error_are_scikit_survivals():
    times, survival, (lower, _) = nonparametric.kaplan_meier_estimator(
        FROM_ZERO.ended, FROM_ZERO.stop, conf_type="log-log"
    )
    found = ProductLimit(FROM_ZERO.risk_sets())
    assert_allclose(found.survival_at(times), survival)
    assert_allclose(found.survival_at(times + 0.5), survival)
    assert_allclose(found.survival_before(times), [1, *survival[:-1]])
    error = np.log(np.log(lower) / np.log(survival)) / stats.norm.ppf(0.975)  # of log(-log S)
    assert_allclose(found.greenwood_error(times), -error * survival * np.log(survival))


def test_with_delayed_entry_it_is_scikit_survivals():
    # They count a patient as at risk only after the entry too, but take no ties between the two.
    times, survival = nonparametric.kaplan_meier_estimator(ROWS.ended, ROWS.stop, ROWS.start + 0.5)
    assert_allclose(ProductLimit(unweighted(ROWS).risk_sets()).survival_at(times), survival)


def test_aalen_johansen_and_nelson_aalen_are_scikit_survivals():
    cause = np.array([1, 2]) @ FROM_ZERO.events
    times, incidences = nonparametric.cumulative_incidence_competing_risks(cause, FROM_ZERO.stop)
    found = ProductLimit(FROM_ZERO.risk_sets())
    assert_allclose(found.incidences[:, 1:], incidences[1:, np.isin(times, found.times)])
    times, hazard = nonparametric.nelson_aalen_estimator(FROM_ZERO.ended, FROM_ZERO.stop)
    assert_allclose(nelson_aalen(FROM_ZERO.risk_sets(), times), hazard)


@pytest.mark.parametrize("cuts", [(), (2, 3.5, 4, 7)], ids=["one row each", "start-stop rows"])
def test_with_entry_causes_weights_and_ties_it_is_the_product_integral(cuts):
    rows, _ = cut_at(ROWS, cuts)
    found = ProductLimit(rows.risk_sets())
    assert_allclose([found.survival, *found.incidences], product_integral(ROWS))


def test_groups_are_estimated_apart():
    group = np.arange(ROWS.stop.size) % 3
    found = ProductLimit(ROWS.risk_sets_by(group, 3))
    for own in range(3):
        rows = ROWS.among(group == own)
        survival, *incidences = product_integral(rows)
        assert_allclose(found.survival_at(np.unique(rows.stop[rows.ended]))[own], survival[1:])
        assert_allclose(found.incidences[:, own, -1], np.array(incidences)[:, -1])


def test_a_whole_weight_counts_as_so_many_patients():
    counts = np.arange(ROWS.stop.size) % 4
    weighted = ProductLimit(ROWS._replace(weight=1.0 * counts).risk_sets())
    repeated = ProductLimit(
        unweighted(ROWS).among(np.arange(counts.size).repeat(counts)).risk_sets()
    )
    times = np.arange(12.0)
    assert_allclose(weighted.survival_at(times), repeated.survival_at(times))
    assert_allclose(weighted.greenwood_error(times), repeated.greenwood_error(times))


def test_without_censoring_a_mean_and_its_error_are_the_samples():
    """The amount is the time that the first cause takes away before time 8."""
    rows = FROM_ZERO.among(FROM_ZERO.ended)
    found = ProductLimit(rows.risk_sets())
    amounts = np.array([(8 - found.times).clip(0), 0 * found.times])
    lost = (8 - rows.stop).clip(0) * rows.events[0]
    assert found.mean_of(amounts) == pytest.approx((lost.mean(), stats.sem(lost, ddof=0)))
    assert np.isnan(found.greenwood_error(found.times[-1:]))  # nobody is left
