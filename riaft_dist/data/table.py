"""A table as it was read, before any column has a role."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Literal
from unicodedata import normalize

import pandas as pd

from riaft_dist.base.allocation import available_memory
from riaft_dist.base.errors import InputError, listing

MAX_BYTES = 4 * 2**30  # after decompression
_SMALL = 2**26  # bytes, which any machine holds
MAX_ROWS = 10_000_000
MAX_COLUMNS = 20_000
TOO_LITTLE_MEMORY = (
    "There is too little memory to hold it. Export only the patients and the columns of the "
    "analysis, or use a machine or an allocation with more."
)


@dataclass(frozen=True)
class Table:
    frame: pd.DataFrame  # its index numbers the file's rows from 0; names are unique unless empty
    kind: Literal["text", "workbook", "typed"]  # the first two have no types and no missing value
    form: str  # in words, such as "SPSS"
    name: str = "data"
    labels: Mapping[str, Mapping[object, str]] = field(default_factory=dict)  # by column and code
    delimiter: str | None = None
    warnings: tuple[str, ...] = ()
    repeated: tuple[str, ...] = ()  # names of several columns; the frame has the first of each

    def check_unambiguous(self, used: Collection[str]) -> None:
        if repeated := [name for name in self.repeated if name in used]:
            raise InputError(
                f"More than one column is named {listing(repeated)}. Rename them, or leave them "
                "out with --exclude or --covariates."
            )


def check_size(rows: int = 0, columns: int = 0, size: int = 0) -> None:
    for count, limit, noun in (
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (size, MAX_BYTES, "bytes"),
    ):
        if count > limit:
            raise InputError(
                f"The table has more than {limit:,} {noun}, which is the limit. "
                "Export only the patients and the columns of the analysis."
            )
    if (
        size > _SMALL and size > (available := available_memory()) / 2
    ):  # reading takes several times its size
        raise InputError(
            f"It has {size / 2**30:.1f} GiB, and {available / 2**30:.1f} GiB are available. "
            + TOO_LITTLE_MEMORY
        )


def plain(text: str) -> str:
    """Normalise a name or a label, so that letter case and spacing make no difference."""
    return " ".join(normalize("NFC", text).split()).casefold()


def find_name(name: str, available: Collection[str]) -> str | None:
    """The name as the table spells it, if only one fits."""
    if name in available:
        return name or None
    key = plain(name)
    fitting = [other for other in available if other and plain(other) == key]
    return fitting[0] if len(fitting) == 1 else None
