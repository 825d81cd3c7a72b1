"""Totals, --where, and rows without a value for a role."""

import numpy as np
import pandas as pd
import pytest

from riaft_dist import InputError
from tests.cohorts import prepared
from tests.data.exports import EVENTS, FRAME, formats, read, saved


def test_losing_mostly_censored_patients_is_an_alert():
    lost = (FRAME.died == 0) & (np.arange(150) % 3 > 0)
    assert "follows the outcome" in read(FRAME.assign(days=FRAME.days.mask(lost)))[1]
    assert "biases every result" in read(FRAME, where="died=1")[1]


@formats
@pytest.mark.parametrize(
    "summary",
    [
        {"site": "Total", "days": FRAME.days.sum(), "died": EVENTS},
        {"days": FRAME.days.sum(), "died": EVENTS, "site": "all", "drug": "low"},
        {"site": "Mittelwert", "days": FRAME.days.mean().round(1), "died": 1, "drug": "low"},
        {"days": "Grand total", "died": EVENTS},
    ],
)
def test_a_row_of_totals_is_left_out_with_a_notice(kind, summary):
    cohort, warnings = prepared(saved(pd.concat([FRAME, pd.DataFrame([summary])]), kind))
    assert (cohort.size, cohort.outcome.n_events) == (150, EVENTS)
    assert any("totals or averages" in text and "row 151" in text for text in warnings)


def test_total_may_be_a_label():
    assert read(FRAME.assign(resection=["Partial"] * 147 + ["Total"] * 3))[0] == (150, EVENTS)


def test_where_compares_text_and_names_what_there_is():
    frame = FRAME.assign(**{"a=b": np.resize(["x > 1", "y"], 150)})
    assert read(frame, where="a=b=x > 1")[0][0] == 75
    with pytest.raises(InputError, match="have only 'x > 1', 'y'"):
        read(frame, where="a=b=1 or True")
