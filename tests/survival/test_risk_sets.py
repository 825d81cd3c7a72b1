"""Risk sets against their definition, a time at a time, and against examples by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from riaft_dist.survival.risk_sets import CountingProcess
from tests.survival.follow_up import cut_at, follow_up

ROWS = follow_up()
CUTS = (2, 3.5, 4, 7)  # at the times of events, and between them
# An event and a censoring at 2, when the third enters. The third has a competing event.
FOUR = CountingProcess(
    start=np.array([0.0, 0, 2, 1]),
    stop=np.array([2.0, 2, 3, 5]),
    events=np.array([[True, False, False, False], [False, False, True, False]]),
    weight=np.ones(4),
)


def by_definition(rows, times):
    at_risk = [rows.weight[(rows.start < t) & (t <= rows.stop)].sum() for t in times]
    events = [[rows.weight[own & (rows.stop == t)].sum() for t in times] for own in rows.events]
    return at_risk, events


@pytest.mark.parametrize("until", [np.inf, 6, 0.5])
def test_risk_sets_hold_the_weight_that_has_entered_and_not_left(until):
    found = ROWS.risk_sets(until)
    times = sorted({t for t in ROWS.stop[ROWS.events.any(axis=0)] if t <= until})
    at_risk, events = by_definition(ROWS, times)
    assert found.times.tolist() == times
    assert_allclose(found.at_risk, at_risk)
    assert_allclose(found.events, events)


def test_each_group_has_its_own_risk_sets_at_the_times_of_all():
    group = np.where(
        ROWS.stop < 4, 0, 1 + np.arange(ROWS.stop.size) % 2
    )  # 0 ends early, 3 is empty
    found = ROWS.risk_sets_by(group, 4)
    assert_array_equal(found.times, ROWS.risk_sets().times)
    for own in range(4):
        at_risk, events = by_definition(ROWS.among(group == own), found.times)
        assert_allclose(found.at_risk[own], at_risk, atol=1e-12)
        assert_allclose(found.events[:, own], events)
    assert not found.hazards[:, 0, found.times >= 4].any() and not found.hazards[:, 3].any()


def test_at_a_tie_events_come_before_censoring_and_both_before_entry():
    events = FOUR.risk_sets()
    assert events.times.tolist() == [2, 3] and events.at_risk.tolist() == [3, 2]
    assert_allclose(events.hazards, [[1 / 3, 0], [0, 1 / 2]])
    censoring = FOUR.censoring().risk_sets()
    assert censoring.times.tolist() == [2, 5] and censoring.at_risk.tolist() == [2, 1]


def test_the_numbers_under_a_plot_include_those_who_enter_just_then():
    assert FOUR.under_observation(np.array([0, 1, 2, 2.5, 5, 6])).tolist() == [2, 3, 4, 2, 1, 0]


def test_exposures_and_increments_by_hand():
    steps = np.array([2.0, 4, 8])
    assert_allclose(FOUR.exposures(steps), [[1, 1, 0, 0.5], [0, 0, 0.5, 1], [0, 0, 0, 0.25]])
    assert np.argwhere(FOUR.increments(steps)).tolist() == [
        [0, 0, 0],
        [1, 1, 2],
    ]  # cause, step, row


def test_follow_up_that_is_cut_into_rows_has_the_same_risk_sets():
    pieces, _ = cut_at(ROWS, CUTS)
    assert pieces.stop.size > 2 * ROWS.stop.size
    for found, expected in zip(pieces.risk_sets(), ROWS.risk_sets(), strict=True):
        assert_allclose(found, expected)


def test_a_patients_rows_add_up_to_their_exposures_and_increments():
    pieces, patient = cut_at(ROWS, CUTS)
    owner = 1.0 * (patient[:, None] == np.arange(ROWS.stop.size))
    steps = np.array([1.5, 4, 6, 20])
    assert_allclose(pieces.exposures(steps) @ owner, ROWS.exposures(steps))
    assert_array_equal(pieces.increments(steps) @ owner, ROWS.increments(steps))
