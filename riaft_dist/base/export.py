"""Tables as CSV or Parquet, and single files that users ask for."""

import io
import re
from collections.abc import Collection

import pandas as pd

from riaft_dist.base.errors import InputError, cause
from riaft_dist.base.storage.places import Place
from riaft_dist.base.text import TEXT

# What a spreadsheet would run as a formula. A plain signed number is none.
_FORMULA = re.compile(r"(?![-+]\d+(\.\d+)?$)[-+=@\t\r].", re.DOTALL)


def table_bytes(table: pd.DataFrame, suffix: str) -> bytes:
    """Write a table as Parquet or CSV, by the suffix.

    In CSV, an apostrophe before a label that looks like a formula keeps it text.
    """
    if suffix.lower() == ".parquet":
        return table.to_parquet(index=False)
    guarded = table.copy(deep=False)
    for name in table.select_dtypes(exclude=["number", "bool"]):
        risky = [text for text in table[name].dropna().unique() if _FORMULA.match(text)]
        guarded[name] = table[name].replace({text: f"'{text}" for text in risky})
    return guarded.to_csv(index=False, lineterminator="\n").encode()


def parse_table(
    content: bytes, suffix: str, text_columns: Collection[str], labels: Collection[str] = ()
) -> pd.DataFrame:
    """Read back what `table_bytes` wrote. Raises ValueError if that cannot be done.

    `labels` are the user's own, so that one which really begins with an apostrophe keeps it.
    """
    if suffix.lower() == ".parquet":
        return pd.read_parquet(io.BytesIO(content))
    table = pd.read_csv(
        io.BytesIO(content),
        dtype=dict.fromkeys(text_columns, TEXT),
        keep_default_na=False,
        na_values=[""],
        float_precision="round_trip",
    )
    text_columns = [name for name in text_columns if name in table]  # older tables have fewer
    if len(table) and table.select_dtypes(exclude=["number", "bool"]).shape[1] != len(text_columns):
        raise ValueError("a column of numbers holds text")
    own = tuple(label for label in labels if label.startswith("'"))
    for name in text_columns:
        marked = (text for text in table[name].dropna().unique() if text.startswith("'"))
        guarded = [text for text in marked if _FORMULA.match(text, 1) and not text.startswith(own)]
        table[name] = table[name].replace({text: text[1:] for text in guarded})
    return table


def check_table_path(place: Place) -> None:
    if place.path.suffix.lower() not in (".csv", ".parquet"):
        raise InputError(f"--out names {place}, but the file must end in .csv or .parquet.")


def export_table(table: pd.DataFrame, place: Place, overwrite: bool) -> None:
    check_table_path(place)
    export_file(table_bytes(table, place.path.suffix), place, overwrite)


def export_file(content: bytes, place: Place, overwrite: bool) -> None:
    """Write the whole file or nothing, and replace a different one only if asked."""
    try:
        if place.is_file() and not overwrite and place.read() != content:
            raise InputError(f"{place} holds other data. Give another --out, or add --overwrite.")
        place.parent.make()
        place.parent.write({place.path.name: content})
    except OSError as error:
        raise InputError(f"Cannot write {place}: {cause(error)}. Give another --out.") from None
