"""Formats that store each column's type.

Arrow reads Parquet and Feather. pyreadstat reads SPSS, Stata and SAS, and turns their declared
missing codes into missing values. rdata reads R's saveRDS, and runs nothing in the file.
"""

import io
from collections.abc import Mapping
from typing import Any, NamedTuple
from warnings import catch_warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet

from riaft_dist.base.errors import InputError
from riaft_dist.base.storage.places import Place
from riaft_dist.data.table import Table, check_size

_CARD = 80  # bytes; a transport file consists of whole ones
_DAYS = {"secs": 1 / 86400, "mins": 1 / 1440, "hours": 1 / 24, "days": 1, "weeks": 7}


def read_parquet(content: bytes) -> Table:
    file = pyarrow.parquet.ParquetFile(pa.BufferReader(content))
    check_size(file.metadata.num_rows, file.metadata.num_columns)
    return _from_arrow(file.read(), "Parquet")


def read_feather(content: bytes) -> Table:
    return _from_arrow(pyarrow.feather.read_table(pa.BufferReader(content)), "Feather")


def _from_arrow(table: pa.Table, form: str) -> Table:
    table.validate(full=True)  # Arrow trusts a damaged file's offsets
    return Table(table.to_pandas(), "typed", form)


def read_spss(content: bytes, encoding: str | None) -> Table:
    return _by_pyreadstat("read_sav", "SPSS", content, encoding)


def read_portable(content: bytes) -> Table:
    return _by_pyreadstat("read_por", "SPSS portable", content, None)


def read_stata(content: bytes, encoding: str | None) -> Table:
    return _by_pyreadstat("read_dta", "Stata", content, encoding)


def read_sas(content: bytes, encoding: str | None, folder: Place, stem: str) -> Table:
    """Read a SAS table, with the value labels of a catalogue beside it if there is one."""
    import pyreadstat

    for name in (f"{stem}.sas7bcat", "formats.sas7bcat"):
        if (folder / name).is_file():
            _, found = pyreadstat.read_sas7bcat(io.BytesIO((folder / name).read()), encoding)
            form = f"SAS, with the labels in {name}"
            return _by_pyreadstat("read_sas7bdat", form, content, encoding, found.value_labels)
    return _by_pyreadstat("read_sas7bdat", "SAS", content, encoding)


def read_transport(content: bytes, encoding: str | None) -> Table:
    """Read a SAS transport file.

    The format has no count of rows, so only its padding shows that it is whole.
    """
    if content.count(b"HEADER RECORD*******MEMB") > 1:
        raise InputError("It holds several tables. Export the one with a row for each patient.")
    if len(content) % _CARD:
        raise EOFError("its last record is incomplete")
    return _by_pyreadstat("read_xport", "SAS transport", content, encoding)


def _by_pyreadstat(
    function: str,
    form: str,
    content: bytes,
    encoding: str | None,
    catalogue: Mapping[str, Any] | None = None,
) -> Table:
    """Read the file with that function of pyreadstat, after checking its size."""
    import pyreadstat

    read = getattr(pyreadstat, function)
    options = {"encoding": encoding} if encoding else {}
    try:
        _, about = read(io.BytesIO(content), metadataonly=True, **options)
        check_size(about.number_rows or 0, about.number_columns)
        frame, found = read(io.BytesIO(content), **options)
    except (UnicodeError, pyreadstat.ReadstatError) as error:
        if isinstance(error, UnicodeError) or "encoding" in str(error):
            raise InputError(
                f"Its text cannot be decoded ({error}). Give --encoding, such as windows-1252."
            ) from None
        raise
    if len(frame) < (about.number_rows or 0):
        raise EOFError(f"it has {len(frame):,} of its {about.number_rows:,} rows")
    labels = dict(found.variable_value_labels)
    for name, key in found.variable_to_label.items():
        if catalogue and key in catalogue:
            labels[name] = catalogue[key]
    return Table(frame, "typed", form, labels=labels)


class _Labelled(NamedTuple):
    codes: pd.Series
    labels: dict[object, str]


def read_rds(content: bytes, encoding: str | None) -> Table:
    """Read a data frame of R, with its factors, dates, durations and value labels."""
    import rdata

    if content.startswith(b"RDX"):
        raise InputError("It is an R workspace. Save its data frame with saveRDS.")
    classes: dict[Any, Any] = {
        "data.frame": _from_r,
        "factor": lambda codes, about: pd.Categorical.from_codes(
            np.ma.filled(codes, 0) - 1, pd.Index(about["levels"])
        ),
        "Date": lambda days, _: pd.to_datetime(_series(days), unit="D"),
        "POSIXct": lambda seconds, _: pd.to_datetime(_series(seconds), unit="s"),
        "difftime": lambda spans, about: pd.to_timedelta(
            _series(spans) * _DAYS[about["units"][0]], unit="D"
        ),
        "haven_labelled": _haven_labelled,
    }
    with catch_warnings(action="ignore"):  # of every class that is passed over, such as tbl_df
        parsed = rdata.parser.parse_data(content, extension=".rds")
        if parsed.object.info.type == rdata.parser.RObjectType.VEC and parsed.object.attributes:
            found = rdata.conversion.convert(parsed, classes, default_encoding=encoding)
            if isinstance(found, Table):
                # rdata keeps only the last column of each name
                if len(parsed.object.value) > found.frame.shape[1]:
                    raise InputError("More than one column has the same name. Rename them.")
                return found
    raise InputError("It holds an R object that is no data frame. Save the data frame alone.")


def _series(values: Any) -> pd.Series:
    if isinstance(values, np.ma.MaskedArray):
        return pd.Series(values.data).mask(np.ma.getmaskarray(values))
    return pd.Series(values)


def _haven_labelled(values: Any, about: Mapping[str, Any]) -> _Labelled:
    """Read a column of codes with value labels, as haven makes from SPSS and Stata files."""
    codes = _series(values)
    codes = codes.mask(codes.isin(about.get("na_values", ())))
    if "na_range" in about:
        codes = codes.mask(codes.between(*about["na_range"]))
    if (named := about.get("labels")) is None:
        return _Labelled(codes, {})
    names = named.coords[named.dims[0]].values
    return _Labelled(codes, dict(zip(named.values.tolist(), map(str, names), strict=True)))


def _from_r(columns: Mapping[str, Any], _about: Mapping[str, Any]) -> Table:
    """Make a table of an R data frame's columns."""
    frame = {}
    labels = {}
    for name, column in columns.items():
        if isinstance(column, _Labelled):
            column, labels[str(name)] = column
        if isinstance(column, Table | dict | list) or np.ndim(column) != 1:
            raise InputError(f"Column {str(name)!r} is a matrix or a list. Make it plain columns.")
        frame[str(name)] = _series(column)
    return Table(pd.DataFrame(frame), "typed", "R", labels=labels)
