"""Reading a table. The cells of a CSV file stay text until a column's role is known."""

import csv
import io
import os
from typing import NamedTuple, TypeAlias

import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from riaft_dist.errors import InputError, cause, listing
from riaft_dist.storage.places import Place, place_of

Source: TypeAlias = pd.DataFrame | str | os.PathLike[str]

_SIGNATURES = {
    b"PK\x03\x04": "an Excel workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x1f\x8b": "compressed",
    b"\xff\xfe": "UTF-16 text",
    b"\xfe\xff": "UTF-16 text",
}
_REMEDY = "Save it as CSV in UTF-8, or as Parquet."


class Table(NamedTuple):
    frame: pd.DataFrame  # rows numbered from 0; names are text, and unique unless empty
    from_text: bool  # whether the source had no types of its own
    name: str


def read_table(source: Source) -> Table:
    if isinstance(source, pd.DataFrame):
        table = Table(source, False, "data")
    elif isinstance(source, str | os.PathLike):
        table = _read_file(place_of(source))
    else:
        raise InputError(f"The data must be a DataFrame or a path, not {type(source).__name__}.")
    names = pd.Index([str(name).strip() if table.from_text else str(name) for name in table.frame])
    if repeated := [name for name in names[names.duplicated()].unique() if name]:
        raise InputError(f"More than one column is named {listing(repeated)}. Rename them.")
    if not len(table.frame):
        raise InputError("The table has no rows. It needs a header and one row for each patient.")
    return table._replace(frame=table.frame.set_axis(names, axis=1).reset_index(drop=True))


def _read_file(path: Place) -> Table:
    try:
        with path.open() as file:
            start = file.read(4)
        if start == b"PAR1":
            return Table(_read_parquet(path), False, path.path.stem)
        for signature, kind in _SIGNATURES.items():
            if start.startswith(signature):
                raise InputError(f"{path} is {kind}. {_REMEDY}")
        return Table(_read_csv(path), True, path.path.stem)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {cause(error)}. Check the path.") from None


def _read_parquet(path: Place) -> pd.DataFrame:
    try:
        with path.open() as file:
            frame: pd.DataFrame = pyarrow.parquet.ParquetFile(file).read().to_pandas()
    except pa.ArrowException as error:
        raise InputError(f"{path} is a damaged Parquet file ({error}). Export it again.") from None
    return frame


def _read_csv(path: Place) -> pd.DataFrame:
    try:
        delimiter, names = _read_header(path)
        slots = [str(number) for number in range(len(names))]
        with path.open() as file:
            table = pyarrow.csv.read_csv(
                file,
                pyarrow.csv.ReadOptions(column_names=slots, use_threads=False, block_size=2**24),
                pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values=True),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(slots, pa.string())),
            )
    except (UnicodeDecodeError, csv.Error, pa.ArrowInvalid) as error:
        if isinstance(error, UnicodeDecodeError) or "UTF8" in str(error):
            raise InputError(f"{path} is not UTF-8 text. {_REMEDY}") from None
        raise InputError(
            f"{path} is not a regular table: {error}\nThe header must come first, "
            "and every row needs as many cells as it has."
        ) from None
    frame: pd.DataFrame = table.slice(1).to_pandas()
    return frame.set_axis(names, axis=1)


def _read_header(path: Place) -> tuple[str, list[str]]:
    """The delimiter that cuts the header into most names, and those names."""
    headers = {}
    for delimiter in ",;\t":
        with io.TextIOWrapper(path.open(), encoding="utf-8-sig", newline="") as file:
            headers[delimiter] = next(filter(None, csv.reader(file, delimiter=delimiter)), [])
    delimiter = max(headers, key=lambda choice: len(headers[choice]))
    if not headers[delimiter]:
        raise InputError(f"{path} is empty. It needs a header and one row for each patient.")
    return delimiter, headers[delimiter]
