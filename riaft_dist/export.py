"""A table as CSV or Parquet."""

import re
import tempfile
from pathlib import Path

import pandas as pd

from riaft_dist.errors import InputError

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


def check_table_path(path: Path) -> None:
    if path.suffix.lower() not in (".csv", ".parquet"):
        raise InputError(f"--out names {path}, but the file must end in .csv or .parquet.")


def export_table(table: pd.DataFrame, path: Path, overwrite: bool) -> None:
    """Write the whole file or nothing, and replace a different one only if asked."""
    check_table_path(path)
    content = table_bytes(table, path.suffix)
    try:
        if path.exists() and not overwrite and path.read_bytes() != content:
            raise InputError(f"{path} holds other data. Give another --out, or add --overwrite.")
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".writing-", dir=path.parent) as scratch:
            Path(scratch, path.name).write_bytes(content)
            Path(scratch, path.name).replace(path)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Give another --out.") from None
