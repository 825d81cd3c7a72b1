from pathlib import Path

import pandas as pd
import pytest

from riaft_dist import InputError
from tests.cohorts import prepared, trial

FRAME = trial(60, gaps=True)


@pytest.mark.parametrize(
    "how",
    [
        {},
        {"sep": ";"},
        {"sep": "\t"},
        {"na_rep": "NA", "quoting": 2},
        {"encoding": "utf-8-sig", "lineterminator": "\r\n"},
        {"lineterminator": "\r"},
        {"index": True},
    ],
    ids=str,
)
def test_a_csv_file_gives_the_cohort_of_its_frame(how):
    FRAME.to_csv("a.csv", **{"index": False} | how)
    assert prepared("a.csv")[0].fingerprint() == prepared(FRAME)[0].fingerprint()


def test_so_do_parquet_and_other_dtypes():
    FRAME.to_parquet("a.parquet")
    sources = [Path("a.parquet"), FRAME.convert_dtypes(), FRAME.astype(object)]
    sources += [FRAME.convert_dtypes(dtype_backend="pyarrow"), FRAME.set_axis([7] * 60)]
    assert {prepared(s)[0].fingerprint() for s in sources} == {prepared(FRAME)[0].fingerprint()}


def test_labels_stay_as_written():
    sites = FRAME.site.map({"north": "007", "east": "7", "south": "1e3", "west": "None"})
    FRAME.assign(site=sites).to_csv("a.csv", index=False)
    assert set(prepared("a.csv")[0].cluster_labels) == {"007", "7", "1e3", "None"}


def test_the_callers_frame_is_not_changed():
    frame = FRAME.assign(days=FRAME.days.mask(FRAME.index == 3, 0))
    before = frame.copy()
    prepared(frame)
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"days,died\n", "no rows"),
        (b"days,died,days\n1,1,1\n", "More than one column is named 'days'"),
        (b"days,died\n1,1\n2,1,9\n", "not a regular table"),
        (b"days,died\n1,1\n2\n", "not a regular table"),
        ("days,größe\n1,1\n".encode("cp1252"), "not UTF-8"),
        ("days,died\n1,1\n".encode("utf-16"), "UTF-16"),
        (b"PK\x03\x04....", "Excel"),
        (b"PAR1 and no more", "damaged Parquet"),
    ],
)
def test_unreadable_files_are_refused(content, message):
    Path("a.csv").write_bytes(content)
    with pytest.raises(InputError, match=message):
        prepared("a.csv")


@pytest.mark.parametrize("path", ["absent.csv", "."])
def test_a_path_that_is_no_file_is_refused(path):
    with pytest.raises(InputError, match="Cannot read"):
        prepared(path)
