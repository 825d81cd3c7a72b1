"""CSV and other delimited text. Every cell stays text until its column's role is known.

Arrow parses a regular file, which every parser would read alike. Any other goes through Python's
`csv` module, which is slower but can say where the fault is.
"""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from itertools import chain, islice

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from riaft_dist.base.errors import InputError, counted
from riaft_dist.base.text import TEXT
from riaft_dist.data.reading.header import (
    SAMPLE_ROWS,
    Rows,
    clean_name,
    find_header,
    title_warnings,
)
from riaft_dist.data.table import Table, check_size

_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}
_END = "\0"  # a last line of our own: a quote that is never closed swallows it
_CELLS_AT_ONCE = 50_000
_BYTE_ORDER_MARKS = {  # UTF-32's begin with UTF-16's
    codecs.BOM_UTF32_LE: "UTF-32",
    codecs.BOM_UTF32_BE: "UTF-32",
    codecs.BOM_UTF16_LE: "UTF-16",
    codecs.BOM_UTF16_BE: "UTF-16",
    codecs.BOM_UTF8: "UTF-8",
}
_FALLBACK = "Windows-1252"
_QUOTE = ord('"')

Record = tuple[int, list[str]]  # its first line, from 1, and its cells


def read_delimited(content: bytes, encoding: str | None, wanted: Collection[str]) -> Table:
    """Read delimited text, finding its encoding, its delimiter and its header."""
    content, encoding, warnings = _to_utf8(content, encoding)
    check_size(rows=max(content.count(end) if end in content else 0 for end in b"\n\r") - 1)
    if not re.search(rb"[^\s,;]", content):
        raise InputError("It is empty. It needs a header and one row for each patient.")
    samples = {delimiter: _sample(content, delimiter) for delimiter in _DELIMITERS}
    delimiter = max(samples, key=lambda choice: _delimiter_score(samples[choice], wanted))
    records = _records(content, delimiter)
    rows = samples[delimiter]
    place, _ = find_header(rows, wanted)
    *_, (line, header) = islice(records, place + 1)
    check_size(columns=len(header))
    names = _match_row_width([clean_name(cell) for cell in header], rows[place + 1 :])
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
    """Tell whether a record of several lines is in truth several rows, between stray quotes."""
    lines = delimiter.join(cells).splitlines()
    whole = len(cells) > 1 and all(line.count(delimiter) >= len(cells) - 1 for line in lines)
    return whole or cells[-1].endswith(_END)


def _sample(content: bytes, delimiter: str) -> Rows:
    """Read the first rows with this delimiter, as far as it allows."""
    rows = []
    with suppress(InputError):  # the delimiter may be the wrong one
        for _, cells in islice(_records(content, delimiter), SAMPLE_ROWS):
            rows.append(cells)
    return rows


def _delimiter_score(rows: Rows, wanted: Collection[str]) -> tuple[int, float]:
    """Score a delimiter by the rows that it gives: wanted names found, then even widths.

    Decimal commas also cut rows evenly, but leave the true delimiter inside the cells.
    """
    if not rows:
        return 0, 0
    width, count = Counter(map(len, rows)).most_common(1)[0]
    left_inside = any(re.search(r"[;\t]", cell) for cell in rows[-1])
    _, n_found = find_header(rows, wanted)
    return n_found, count * (width - 1) / (4 if left_inside else 1)


def _match_row_width(names: list[str], rows: Rows) -> list[str]:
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
    """Turn the records into columns, a block at a time."""
    blocks = [[pa.array([], pa.large_string())] * width]
    while block := list(islice(records, max(100, _CELLS_AT_ONCE // width))):
        rows = [cells if len(cells) == width or any(cells) else [""] * width for _, cells in block]
        if any(len(cells) != width for cells in rows):
            raise _ragged(chain(block, records), width)
        blocks.append([pa.array(column, pa.large_string()) for column in zip(*rows, strict=True)])
    return [pa.chunked_array(parts) for parts in zip(*blocks, strict=True)]


def _ragged(records: Iterator[Record], width: int) -> InputError:
    """Make the error for rows that are not as wide as the header."""
    wrong = ((line, cells) for line, cells in records if len(cells) != width and any(cells))
    examples = ", ".join(
        f"line {line:,} has {len(cells)} ({' | '.join(cells)[:50]!r})"
        for line, cells in islice(wrong, 3)
    )
    return InputError(
        f"It is not a regular table: the header has {counted(width, 'cell')}, but {examples}. "
        "The file may be cut short, or a cell may hold the delimiter without quotation marks."
    )


def regular_columns(content: bytes, delimiter: str, width: int) -> list[pa.ChunkedArray] | None:
    """Read the cells below the first line as text, or give None if the file is at all irregular.

    The content must be valid UTF-8.
    """
    indents = (f"{before} ".encode() for before in (delimiter, "\n", "\r"))
    indented = b" " in content and any(indent in content for indent in indents)
    if width < 2 or indented or not _plainly_quoted(content, delimiter):
        return None
    names = list(map(str, range(width)))
    try:
        table = arrow_csv.read_csv(
            pa.py_buffer(content),
            arrow_csv.ReadOptions(use_threads=False, skip_rows=1, column_names=names),
            arrow_csv.ParseOptions(delimiter=delimiter),
            arrow_csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.large_string()), check_utf8=False
            ),
            memory_pool=pa.system_memory_pool(),  # what it frees, NumPy can use
        )
    except pa.ArrowInvalid:
        return None
    return list(table.columns)


def _plainly_quoted(content: bytes, delimiter: str) -> bool:
    """Tell whether all quotation marks stand in pairs, around whole cells of one line."""
    if b'"' not in content:
        return True
    text = np.frombuffer(b"\n" + content + b"\n", np.uint8)
    quotes = np.flatnonzero(text == _QUOTE)
    edges = list(f"{delimiter}\r\n".encode())
    opening = quotes[::2]
    closing = quotes[1::2]
    breaks = np.flatnonzero((text == ord("\n")) | (text == ord("\r")))
    return bool(
        not (quotes.searchsorted(breaks) % 2).any()
        and np.isin(text[opening - 1], edges).all()
        and np.isin(text[closing + 1], edges).all()
    )


def _to_utf8(content: bytes, named: str | None) -> tuple[bytes, str, tuple[str, ...]]:
    """Return the text in UTF-8, the encoding that it had, and a warning if that was a guess."""
    marked = next(
        (name for mark, name in _BYTE_ORDER_MARKS.items() if content.startswith(mark)), None
    )
    encoding = marked or named or _guess_encoding(content)
    try:
        text = content.decode(encoding).removeprefix("\ufeff").removesuffix("\x1a")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"Line {line:,} is not {encoding} text. The file may be cut short, damaged, or of a "
            "kind that is not read. If it is text, name its encoding in --encoding."
        ) from None
    if "\0" in text or len(re.findall(r"[\x01-\x08\x0e-\x1f]", text[:2000])) > 20:
        raise InputError(
            "It is damaged, or is neither text nor Parquet, Feather, Excel, SPSS, Stata, SAS or "
            "R's rds. Export it as one of those."
        )
    warnings: tuple[str, ...] = ()
    if encoding == _FALLBACK and not named and (word := re.search(r"[^\x00-\x7f]\w{0,20}", text)):
        example = re.split(r"\W", text[max(0, word.start() - 20) : word.start()])[-1] + word[0]
        warnings = (
            f"The file is not UTF-8, and was read as {_FALLBACK}. If {example!r} is misspelt, "
            "give --encoding.",
        )
    return text.encode(), encoding, warnings


def _guess_encoding(content: bytes) -> str:
    """Guess the encoding of text without a byte order mark."""
    even, odd = (content[first:400:2].count(0) for first in (0, 1))
    if max(even, odd) > len(content[:400]) / 4:
        return "UTF-16-LE" if odd > even else "UTF-16-BE"
    try:
        content.decode()
    except UnicodeDecodeError:
        # An accent in UTF-8 beside the fault means damage or a mixture, which no guess mends.
        return "UTF-8" if re.search(rb"\xc3[\x80-\xbf]", content) else _FALLBACK
    return "UTF-8"
