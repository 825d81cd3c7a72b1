"""CSV and its kin. Every cell stays text until its column's role is known."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from itertools import chain, islice

import pandas as pd
import pyarrow as pa

from riaft_dist.base.errors import InputError, counted
from riaft_dist.base.text import TEXT
from riaft_dist.data.files.decoding import to_utf8
from riaft_dist.data.files.header import SAMPLE_ROWS, Rows, clean_name, find_header, title_warnings
from riaft_dist.data.files.regular import regular_columns
from riaft_dist.data.table import Table, check_size

_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}
_END = "\0"  # a last line of our own: a quote that is never closed swallows it
_CELLS_AT_ONCE = 50_000

Record = tuple[int, list[str]]  # its first line, from 1, and its cells


def read_delimited(content: bytes, encoding: str | None, wanted: Collection[str]) -> Table:
    content, encoding, warnings = to_utf8(content, encoding)
    check_size(rows=max(content.count(end) if end in content else 0 for end in b"\n\r") - 1)
    if not re.search(rb"[^\s,;]", content):
        raise InputError("It is empty. It needs a header and one row for each patient.")
    samples = {delimiter: _sample(content, delimiter) for delimiter in _DELIMITERS}
    delimiter = max(samples, key=lambda choice: _fitness(samples[choice], wanted))
    records = _records(content, delimiter)
    rows = samples[delimiter]
    place, _ = find_header(rows, wanted)
    *_, (line, header) = islice(records, place + 1)
    check_size(columns=len(header))
    names = _fitted([clean_name(cell) for cell in header], rows[place + 1 :])
    columns = regular_columns(content, delimiter, len(names)) if line == 1 else None
    columns = columns or _gather(records, len(names))
    cells = (pd.Series(column, dtype=TEXT) for column in columns)
    frame = pd.DataFrame(dict(enumerate(cells))).set_axis(names, axis=1)
    form = f"{encoding} text with {_DELIMITERS[delimiter]}"
    warnings += title_warnings(rows[:place])
    return Table(frame, "text", form, delimiter=delimiter, warnings=warnings)


def _records(content: bytes, delimiter: str) -> Iterator[Record]:
    """Yield the file's records, leaving out blank lines and Excel's `sep=;`."""
    lines = io.TextIOWrapper(io.BytesIO(content), "utf-8", newline="")
    reader = csv.reader(chain(lines, [_END]), delimiter=delimiter, skipinitialspace=True)
    first = 1
    with suppress(csv.Error):  # a cell without an end
        for cells in reader:
            if cells == [_END]:
                return
            if reader.line_num > first and _swallowed(cells, delimiter):
                break
            hint = first == 1 and re.fullmatch("sep=.?", "".join(cells))
            if (len(cells) > 1 or "".join(cells).strip()) and not hint:
                yield first, cells
            first = reader.line_num + 1
    raise InputError(
        f"A quotation mark in line {first:,} is not closed there. The file may be cut short; "
        "otherwise correct that cell."
    )


def _swallowed(cells: list[str], delimiter: str) -> bool:
    """Whether a record of several lines is in truth several rows, between stray quotes."""
    lines = delimiter.join(cells).splitlines()
    whole = len(cells) > 1 and all(line.count(delimiter) >= len(cells) - 1 for line in lines)
    return whole or cells[-1].endswith(_END)


def _sample(content: bytes, delimiter: str) -> Rows:
    rows = []
    with suppress(InputError):  # the delimiter may be the wrong one
        for _, cells in islice(_records(content, delimiter), SAMPLE_ROWS):
            rows.append(cells)
    return rows


def _fitness(rows: Rows, wanted: Collection[str]) -> tuple[int, float]:
    """Score a delimiter by the rows that it gives: wanted names found, then even widths.

    Decimal commas also cut rows evenly, but leave the true delimiter inside the cells.
    """
    if not rows:
        return 0, 0
    width, count = Counter(map(len, rows)).most_common(1)[0]
    left_inside = any(re.search(r"[;\t]", cell) for cell in rows[-1])
    _, n_found = find_header(rows, wanted)
    return n_found, count * (width - 1) / (4 if left_inside else 1)


def _fitted(names: list[str], rows: Rows) -> list[str]:
    """Allow for a delimiter that ends only the header or only the rows, and for R's row names."""
    widths = set(map(len, rows))
    if widths == {len(names) - 1} and not names[-1]:
        return names[:-1]
    if widths == {len(names) + 1}:
        if not any(row[-1].strip() for row in rows):
            return [*names, ""]
        if len(rows) > 1 and len({row[0] for row in rows if row[0].isdecimal()}) == len(rows):
            return ["", *names]
    return names


def _gather(records: Iterator[Record], width: int) -> list[pa.ChunkedArray]:
    blocks = [[pa.array([], pa.large_string())] * width]
    while block := list(islice(records, max(100, _CELLS_AT_ONCE // width))):
        rows = [cells if len(cells) == width or any(cells) else [""] * width for _, cells in block]
        if any(len(cells) != width for cells in rows):
            raise _ragged(chain(block, records), width)
        blocks.append([pa.array(column, pa.large_string()) for column in zip(*rows, strict=True)])
    return [pa.chunked_array(parts) for parts in zip(*blocks, strict=True)]


def _ragged(records: Iterator[Record], width: int) -> InputError:
    wrong = ((line, cells) for line, cells in records if len(cells) != width and any(cells))
    examples = ", ".join(
        f"line {line:,} has {len(cells)} ({' | '.join(cells)[:50]!r})"
        for line, cells in islice(wrong, 3)
    )
    return InputError(
        f"It is not a regular table: the header has {counted(width, 'cell')}, but {examples}. "
        "The file may be cut short, or a cell may hold the delimiter without quotation marks."
    )
