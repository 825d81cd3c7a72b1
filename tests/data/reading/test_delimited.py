"""Text as people save it."""

import csv
from pathlib import Path

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from riaft_dist import InputError
from riaft_dist.cli import main
from riaft_dist.data import table
from riaft_dist.data.reading.delimited import _gather, _records, regular_columns
from tests.cohorts import assert_same_cohort, prepared, trial

FRAME = trial(60, gaps=True).replace({"north": "Zürich, Nord", "east": 'St. "Mary"; east'})
HEADER = b"days,died,site,drug\n"


@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    dialect=st.fixed_dictionaries(
        {
            "sep": st.sampled_from(",;\t|"),
            "decimal": st.sampled_from(".,"),
            "lineterminator": st.sampled_from(["\n", "\r\n", "\r"]),
            "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
            "na_rep": st.sampled_from(["", "NA", ".", "#N/A", "NULL", " "]),
            "index": st.booleans(),
        }
    ),
    title=st.sampled_from(["", "Export of 1 May, final\n\n", "Trial 7{0}{0}{0}\n{0}{0}\n"]),
    below=st.sampled_from(["", "\n\n", "{0}" * 8 + "\n"]),
    untidy=st.booleans(),
)
def test_any_dialect_reads_as_the_clean_table(encoding, dialect, title, below, untidy):
    frame = FRAME
    if untidy:
        frame = frame.assign(sex=frame.sex.mask(frame.index % 9 == 0, frame.sex.str.upper() + " "))
        frame = frame.rename(columns={"days": " DAYS ", "drug": "Drug"}).assign(**{"": ""})
    text = title.format(dialect["sep"]) + frame.to_csv(**dialect) + below.format(dialect["sep"])
    Path("a.csv").write_bytes(text.encode(encoding))
    assert_same_cohort("a.csv", FRAME)


@given(st.lists(st.sampled_from([*'0123,,,;.\n\n\r"- ', "1,1,a,b\n", "2,0,b,a\n", "NA", "é"])))
def test_any_text_gives_exit_0_or_2(pieces):
    Path("a.csv").write_bytes(HEADER + "".join(pieces).encode())
    assert main(["inspect", "a.csv"]) in (0, 2)


def test_empty_rows_are_not_counted_but_keep_their_numbers():
    FRAME.reindex([0, -1, *range(1, 60)]).to_csv("a.csv", index=False)
    cohort, warnings = prepared("a.csv")
    assert sorted(cohort.rows) == [0, *range(2, 61)] and "1 empty row: skipped." in warnings


def test_another_code_page_is_pointed_out_and_can_be_named():
    frame = FRAME.replace({"south": "Plzeň"})
    frame.to_csv("a.csv", index=False, encoding="cp1250")
    assert "give --encoding" in prepared("a.csv")[1][0]
    assert_same_cohort("a.csv", frame, encoding="cp1250")


def test_a_note_may_span_lines():
    FRAME.assign(note="seen, twice\nat home").to_csv("a.csv", index=False)
    assert_same_cohort("a.csv", FRAME)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (HEADER, "no rows"),
        (HEADER + b",,,\n", "no rows"),
        (b"days,died,days \n1,1,1\n", "More than one column is named 'days'"),
        (HEADER + b"1,1,a,b\n2,1,a,b,9\n", "header has 4 cells, but line 3 has 5"),
        (HEADER + b"1,1,a,b\n\n2,1", r"line 4 has 2 \('2 \| 1'\).*cut short"),
        (HEADER + b'1,1,a,"b\n2,1,a,b\n', "quotation mark in line 2"),
        (HEADER + b'1,1,a,"\n2,1,a,b\n3,1,a,"\n', "quotation mark in line 2"),
        (HEADER + "1,1,é,é".encode()[:-1], "Line 2 is not UTF-8"),
        (HEADER + b"1,1,a,b\n" + bytes(9), "damaged"),
    ],
)
def test_unreadable_files_are_refused(content, message):
    Path("a.csv").write_bytes(content)
    with pytest.raises(InputError, match=message):
        prepared("a.csv")


@pytest.mark.parametrize(
    ("limit", "name"), [("MAX_ROWS", "a.csv"), ("MAX_COLUMNS", "a.csv"), ("MAX_BYTES", "a.csv.gz")]
)
def test_limits(monkeypatch, limit, name):
    FRAME.to_csv(name)
    monkeypatch.setattr(table, limit, 2000 if limit == "MAX_BYTES" else 5)
    with pytest.raises(InputError, match=f"{limit[4:].lower()}, which is the limit"):
        prepared(name)


@pytest.mark.parametrize("path", ["absent.csv", "."])
def test_a_path_that_is_no_file_is_refused(path):
    with pytest.raises(InputError, match="Cannot read"):
        prepared(path)


CELLS = st.sampled_from(
    ["", "1", "a b", "NA", "é", '"x"', '"x,y"', '""', "7 "] * 6
    + [" 1", '"', 'x"', '"x""y"', '"x\ny"', '"x"y', ",", "\n", "\r", "\n \n"]
)


@settings(max_examples=400)
@given(st.lists(st.tuples(CELLS, CELLS), max_size=4), st.sampled_from(["\n", "\r\n", "\r"]))
@example([('"x,y"', "")], "\n")
def test_a_regular_file_has_the_cells_that_the_careful_reader_finds(rows, ending):
    content = ending.join(["a,b", *map(",".join, rows)]).encode()
    quick = regular_columns(content, ",", 2)
    assert quick or rows != [('"x,y"', "")]
    if quick:
        records = _records(content, ",")
        next(records)
        assert [c.to_pylist() for c in quick] == [c.to_pylist() for c in _gather(records, 2)]
