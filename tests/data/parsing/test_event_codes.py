"""Which value marks the event is read from the usual codings, and never guessed."""

import numpy as np
import pytest

from riaft_dist import InputError
from riaft_dist.base.errors import alerts_in
from tests.cohorts import prepared
from tests.data.exports import EVENTS, FRAME, formats, read, saved


@pytest.mark.parametrize(
    ("censored", "event", "named"),
    [
        (1, 2, None),
        (0.0, 1.0, None),
        (False, True, None),
        ("No", "YES", None),
        ("alive", "Dead", None),
        (1, 0, 0),
        (2, 1, "1.0"),
        ("home", "relapse", "relapse"),
    ],
)
def test_event_codings(censored, event, named):
    frame = FRAME.assign(died=FRAME.died.map({0: censored, 1: event}))
    cohort, warnings = prepared(frame, event_value=named)
    assert list(cohort.outcome.event) == list(FRAME.died[cohort.rows])
    assert any("coded 1/2" in warning for warning in warnings) == (event == 2)


def test_a_name_that_suggests_the_opposite_coding_is_pointed_out():
    frame = FRAME.rename(columns={"died": "Cens"})
    assert "give --event-value 0" in prepared(frame, event="cens")[1][0]
    assert "opposite" not in " ".join(prepared(frame, event="cens", event_value=0)[1])


def test_cnsr_is_read_as_cdisc_defines_it():
    reasons = np.where(FRAME.died, 0, 1 + np.arange(150) % 2)
    adtte = FRAME.drop(columns="died").assign(CNSR=reasons, EVNTDESC=reasons, TRT01A=FRAME.drug)
    cohort, warnings = prepared(adtte, event="CNSR")
    assert cohort.outcome.n_events == EVENTS and not alerts_in(warnings)
    assert not {"EVNTDESC", "TRT01A"} & set(cohort.names)
    assert "0 is the event" in read(adtte, event="CNSR", event_value=1)[1]


@pytest.mark.parametrize("name", ["censorship", "isCensored", "OS_CENS", "zensiert", "os_cnsr"])
def test_a_name_that_may_mean_censored_is_never_guessed_at(name):
    frame = FRAME.assign(died=1 - FRAME.died).rename(columns={"died": name})
    (_, events), alert = read(frame, event=name)
    assert events == 150 - EVENTS and "give --event-value 0" in alert
    assert read(frame, event=name, event_value=0) == ((150, EVENTS), "")


@formats
@pytest.mark.parametrize("marker", [1, "yes", "Dead"])
def test_blanks_for_the_censored_are_refused_until_they_are_explained(kind, marker):
    data = saved(FRAME.assign(died=FRAME.died.map({1: marker})), kind)
    with pytest.raises(InputError, match="--blank-event censored"):
        read(data)
    assert read(data, blank_event="censored") == ((150, EVENTS), "")
    assert "no censored patient is left" in read(data, blank_event="drop")[1]
