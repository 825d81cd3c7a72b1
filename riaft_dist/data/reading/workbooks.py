"""Excel and OpenDocument workbooks, by calamine."""

import io
from collections.abc import Collection, Sequence
from typing import Any

import pandas as pd

from riaft_dist.base.errors import InputError, listing, suggestion
from riaft_dist.base.text import TEXT
from riaft_dist.data.reading.compression import repacked
from riaft_dist.data.reading.header import SAMPLE_ROWS, clean_name, find_header, title_warnings
from riaft_dist.data.table import Table, check_size, find_name, label_of


def read_workbook(content: bytes, named: str | None, wanted: Collection[str]) -> Table:
    """Read the named sheet, or else the one that has the wanted columns."""
    from python_calamine import CalamineError

    try:
        return _read(content, named, wanted)
    except CalamineError:  # it is stricter about an archive's headers than spreadsheets are
        if not content.startswith(b"PK"):
            raise
        return _read(repacked(content), named, wanted)


def _read(content: bytes, named: str | None, wanted: Collection[str]) -> Table:
    from python_calamine import CalamineWorkbook, PasswordError

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    except PasswordError:
        raise InputError("It is protected by a password. Save a copy without one.") from None
    name = _named(named, book.sheet_names) if named else _only_fitting(book, wanted)
    sheet = book.get_sheet_by_name(name)
    check_size(sheet.height, sheet.width)
    if not (rows := sheet.to_python()):
        raise InputError(f"Sheet {name!r} is empty.")
    sample = _as_text(rows[:SAMPLE_ROWS])
    place, _ = find_header(sample, wanted)
    columns = map(_column, zip(*rows[place + 1 :], strict=True))
    frame = pd.DataFrame(dict(enumerate(columns)), columns=range(len(sample[place])))
    frame.columns = pd.Index([clean_name(cell) for cell in sample[place]])
    return Table(frame, "workbook", f"the sheet {name!r}", warnings=title_warnings(sample[:place]))


def _named(named: str, sheets: list[str]) -> str:
    """Find the sheet that --sheet gives by its name or its number."""
    if name := find_name(named, sheets):
        return name
    if named.isdecimal() and 1 <= int(named) <= len(sheets):
        return sheets[int(named) - 1]
    raise InputError(
        f"--sheet names {named!r}, but the sheets are {listing(sheets, 20)}."
        f"{suggestion(named, sheets)}"
    )


def _only_fitting(book: Any, wanted: Collection[str]) -> str:
    """Find the one sheet that has anything, or that has most of the wanted columns."""
    sheets: list[str] = book.sheet_names
    matches = {}
    for name in sheets if len(sheets) > 1 else ():
        if rows := book.get_sheet_by_name(name).to_python(nrows=SAMPLE_ROWS):
            _, matches[name] = find_header(_as_text(rows), wanted)
    fitting = [name for name, count in matches.items() if count == max(matches.values())]
    if len(fitting) > 1:
        raise InputError(f"The table could be on {listing(fitting, 20)}. Name one in --sheet.")
    return (fitting or sheets)[0]


def _as_text(rows: Sequence[Sequence[object]]) -> list[list[str]]:
    return [list(map(label_of, row)) for row in rows]


def _column(cells: Sequence[object]) -> pd.Series:
    """Make a column of numbers if all its cells are, or else of text. Dates become ISO text.

    The text is then read as that of a CSV file is.
    """
    if all(type(cell) in (int, float) or cell == "" for cell in cells):
        return pd.Series([None if cell == "" else cell for cell in cells], dtype=float)
    return pd.Series(map(label_of, cells), dtype=TEXT)
