"""A small trial in the forms in which people export it, and what is made of it."""

import pytest

from riaft_dist.base.errors import alerts_in
from tests.cohorts import prepared, trial

FRAME = trial(150).assign(days=lambda frame: frame.days.round() + 1)
EVENTS = FRAME.died.sum()
NAMES = [f"S-{row:03}" for row in range(150)]


def saved(frame, kind):
    if kind == "csv":
        frame.to_csv("t.csv", index=False)
    elif kind == "semicolons":
        frame.to_csv("t.semicolons", index=False, sep=";", decimal=",")
    elif kind == "xlsx":
        frame.to_excel("t.xlsx", index=False)
    return frame if kind == "frame" else f"t.{kind}"


formats = pytest.mark.parametrize("kind", ["frame", "csv", "semicolons", "xlsx"])


def read(data, **options):
    """The numbers of patients and of events, and the alerts."""
    cohort, warnings = prepared(data, **options)
    return (cohort.size, cohort.outcome.n_events), " ".join(alerts_in(warnings))
