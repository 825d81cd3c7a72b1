"""A data frame from R's saveRDS, by rdata. Nothing in the file is run."""

from collections.abc import Mapping
from typing import Any, NamedTuple
from warnings import catch_warnings

import numpy as np
import pandas as pd

from riaft_dist.base.errors import InputError
from riaft_dist.data.table import Table

_DAYS = {"secs": 1 / 86400, "mins": 1 / 1440, "hours": 1 / 24, "days": 1, "weeks": 7}


class _Labelled(NamedTuple):
    codes: pd.Series
    labels: dict[object, str]


def read_rds(content: bytes, encoding: str | None) -> Table:
    import rdata

    if content.startswith(b"RDX"):
        raise InputError("It is an R workspace. Save its data frame with saveRDS.")
    classes: dict[Any, Any] = {
        "data.frame": _table,
        "factor": lambda codes, about: pd.Categorical.from_codes(
            np.ma.filled(codes, 0) - 1, pd.Index(about["levels"])
        ),
        "Date": lambda days, _: pd.to_datetime(_series(days), unit="D"),
        "POSIXct": lambda seconds, _: pd.to_datetime(_series(seconds), unit="s"),
        "difftime": lambda spans, about: pd.to_timedelta(
            _series(spans) * _DAYS[about["units"][0]], unit="D"
        ),
        "haven_labelled": _labelled,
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


def _labelled(values: Any, about: Mapping[str, Any]) -> _Labelled:
    """Read a column of codes with value labels, as haven makes from SPSS and Stata files."""
    codes = _series(values)
    codes = codes.mask(codes.isin(about.get("na_values", ())))
    if "na_range" in about:
        codes = codes.mask(codes.between(*about["na_range"]))
    if (named := about.get("labels")) is None:
        return _Labelled(codes, {})
    names = named.coords[named.dims[0]].values
    return _Labelled(codes, dict(zip(named.values.tolist(), map(str, names), strict=True)))


def _table(columns: Mapping[str, Any], _about: Mapping[str, Any]) -> Table:
    frame, labels = {}, {}
    for name, column in columns.items():
        if isinstance(column, _Labelled):
            column, labels[str(name)] = column
        if isinstance(column, Table | dict | list) or np.ndim(column) != 1:
            raise InputError(f"Column {str(name)!r} is a matrix or a list. Make it plain columns.")
        frame[str(name)] = _series(column)
    return Table(pd.DataFrame(frame), "typed", "R", labels=labels)
