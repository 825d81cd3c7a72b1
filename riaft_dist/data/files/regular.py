"""The quick way through delimited text, for files that every parser would read alike."""

import numpy as np
import pyarrow as pa
from pyarrow import csv

_QUOTE = ord('"')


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
        table = csv.read_csv(
            pa.py_buffer(content),
            csv.ReadOptions(use_threads=False, skip_rows=1, column_names=names),
            csv.ParseOptions(delimiter=delimiter),
            csv.ConvertOptions(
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
    quotes, edges = np.flatnonzero(text == _QUOTE), list(f"{delimiter}\r\n".encode())
    opening, closing = quotes[::2], quotes[1::2]
    breaks = np.flatnonzero((text == ord("\n")) | (text == ord("\r")))
    return bool(
        not (quotes.searchsorted(breaks) % 2).any()
        and np.isin(text[opening - 1], edges).all()
        and np.isin(text[closing + 1], edges).all()
    )
