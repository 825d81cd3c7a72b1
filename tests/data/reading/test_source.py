"""Exports with faults that do not prevent their reading."""

import io
import zipfile
from pathlib import Path

import pandas as pd
import pyreadstat
import pytest

from riaft_dist import InputError
from tests.data.exports import EVENTS, FRAME, read, saved


def test_repeated_names_matter_only_where_they_are_used():
    frame = pd.concat([FRAME, FRAME[["stage"]]], axis=1)
    assert read(saved(frame, "csv"), exclude="stage")[0] == (150, EVENTS)
    with pytest.raises(InputError, match="More than one column is named 'stage'"):
        read("t.csv")


def test_a_workbook_whose_headers_disagree_on_the_time_and_an_spss_portable_file():
    whole = io.BytesIO()
    FRAME.to_excel(whole, index=False)
    content = bytearray(whole.getvalue())
    for entry in zipfile.ZipFile(whole).infolist():
        content[entry.header_offset + 10 : entry.header_offset + 14] = b"\x01\x02\x21\x30"
    Path("t.xlsx").write_bytes(content)
    pyreadstat.write_por(
        FRAME[["days", "died", "site", "drug", "age"]].rename(columns=str.upper), "t.por"
    )
    assert read("t.xlsx")[0] == read("t.por")[0] == (150, EVENTS)
