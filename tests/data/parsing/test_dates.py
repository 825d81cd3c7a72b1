import numpy as np
import pandas as pd
import pytest

from riaft_dist import InputError
from tests.cohorts import assert_same_cohort, prepared, trial

FRAME = trial(60).assign(days=lambda frame: np.ceil(frame.days))
ENTRY = pd.Series(pd.date_range("2019-11-20", periods=60, freq="5D"))
EXIT = ENTRY + pd.to_timedelta(FRAME.days, unit="D")
DATES = {"time": None, "start": "entry", "end": "exit"}


def dated(entry, exit):
    return FRAME.drop(columns="days").assign(entry=entry, exit=exit)


@pytest.mark.parametrize(
    "form",
    [
        *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%m/%d/%y"),
        *("%d%b%Y", "%d %B %Y", "%b %d, %Y", "%Y-%m-%dT%H:%M:%SZ", "%m/%d/%Y %I:%M %p"),
    ],
)
def test_dates_as_text(form):
    dated(ENTRY.dt.strftime(form), EXIT.dt.strftime(form)).to_csv("a.csv", index=False)
    assert_same_cohort("a.csv", FRAME, **DATES)


def test_typed_dates_and_a_workbooks():
    assert_same_cohort(dated(ENTRY.dt.tz_localize("UTC"), EXIT.dt.date), FRAME, **DATES)
    dated(ENTRY, EXIT).to_excel("a.xlsx", index=False)
    assert_same_cohort("a.xlsx", FRAME, **DATES)


def test_an_order_that_the_dates_do_not_show_is_asked_for():
    frame = dated("01/01/2020", ["03/02/2020", "04/02/2020"] * 30)
    with pytest.raises(InputError, match=r"'03/02/2020'.*--date-order dmy or --date-order mdy"):
        prepared(frame, **DATES)
    assert set(prepared(frame, **DATES, date_order="dmy")[0].outcome.time) == {33, 34}
    assert set(prepared(frame, **DATES, date_order="mdy")[0].outcome.time) == {61, 92}
    assert set(prepared(frame.assign(entry="31/12/2019"), **DATES)[0].outcome.time) == {34, 35}
    with pytest.raises(InputError, match="--date-order"):
        prepared(frame.assign(entry="2019-12-31"), **DATES)


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (dated(EXIT, ENTRY), {}, "'exit' is earlier than 'entry'.*60 rows"),
        (dated(ENTRY, ["2021-02-30", *EXIT[1:].astype(str)]), {}, "'2021-02-30' in 1 row"),
        (dated(ENTRY, ["03/04/2021", *EXIT[1:].astype(str)]), {}, "'03/04/2021' in 1 row"),
        (dated(ENTRY, EXIT.dt.strftime("%d/%m/%Y")), {"date_order": "mdy"}, "month first"),
        (dated(ENTRY, range(60)), {}, "should hold dates.*--time"),
        (dated(ENTRY, EXIT.where(FRAME.died == 1)), {}, "empty wherever 'died' is '0'"),
        (dated(ENTRY, EXIT), {"time": "age"}, "either --time, or"),
        (dated(ENTRY, EXIT), {"end": None}, "both --start and --end"),
    ],
)
def test_wrong_dates(frame, options, message):
    with pytest.raises(InputError, match=message):
        prepared(frame, **DATES | options)
