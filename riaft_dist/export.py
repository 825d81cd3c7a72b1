"""A table as CSV or Parquet."""

import re

import pandas as pd

from riaft_dist.errors import InputError, cause
from riaft_dist.storage.places import Place

# What a spreadsheet would run as a formula. A plain signed number is none.
_FORMULA = re.compile(r"(?![-+]\d+(\.\d+)?$)[-+=@\t\r].", re.DOTALL)


def table_bytes(table: pd.DataFrame, suffix: str) -> bytes:
    """In CSV, an apostrophe before a label that looks like a formula keeps it text."""
    if suffix.lower() == ".parquet":
        return table.to_parquet(index=False)
    guarded = table.copy(deep=False)
    for name in table.select_dtypes(exclude=["number", "bool"]):
        risky = [text for text in table[name].dropna().unique() if _FORMULA.match(text)]
        guarded[name] = table[name].replace({text: f"'{text}" for text in risky})
    return guarded.to_csv(index=False, lineterminator="\n").encode()


def check_table_path(place: Place) -> None:
    if place.path.suffix.lower() not in (".csv", ".parquet"):
        raise InputError(f"--out names {place}, but the file must end in .csv or .parquet.")


def export_table(table: pd.DataFrame, place: Place, overwrite: bool) -> None:
    """Write the whole file or nothing, and replace a different one only if asked."""
    check_table_path(place)
    content = table_bytes(table, place.path.suffix)
    try:
        if place.is_file() and not overwrite and place.read() != content:
            raise InputError(f"{place} holds other data. Give another --out, or add --overwrite.")
        place.parent.make()
        place.parent.write({place.path.name: content})
    except OSError as error:
        raise InputError(f"Cannot write {place}: {cause(error)}. Give another --out.") from None
