"""The quick way through a long covariate whose cells leave nothing to decide or to report."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from riaft_dist.base.text import TEXT
from riaft_dist.base.types import Array
from riaft_dist.data.cells import Cells
from riaft_dist.data.columns import (
    FEW_LEVELS,
    MISSING_TEXT,
    Column,
    as_labels,
    cast_to_numbers,
    is_among,
    parse_numbers,
)
from riaft_dist.data.dates import looks_like_dates

_LONG, _HEAD = 5000, 200  # rows


def plain_covariate(cells: Cells, name: str, usable: Array) -> Column | None:
    """Read the usable rows of a text file's column, or give None if it needs the careful way."""
    table, options = cells.table, cells.options
    raw = table.frame[name]
    if table.kind != "text" or len(raw) < _LONG or options.missing or name in cells.verbatim:
        return None
    if _numbers(raw.head(_HEAD)) is None:
        return _labels(cells, raw, usable) if raw.head(_HEAD).nunique() <= FEW_LEVELS else None
    if table.delimiter != "," or options.decimal or (numbers := _numbers(raw)) is None:
        return None
    if looks_like_dates(raw[usable & ~np.isnan(numbers)]):
        return None
    return Column(numbers[usable])


def _numbers(raw: pd.Series) -> Array | None:
    """Give the numbers, if every cell is a finite one or a usual sign of a gap."""
    numbers = cast_to_numbers(raw)
    if numbers is not None and np.isfinite(numbers).all():
        return numbers
    gaps = is_among(raw, MISSING_TEXT)
    numbers = cast_to_numbers(raw.mask(gaps))
    return numbers if numbers is not None and (np.isfinite(numbers) | gaps).all() else None


def _labels(cells: Cells, raw: pd.Series, usable: Array) -> Column | None:
    """Read each different cell once, by the careful way's own rules."""
    encoded = pa.chunked_array(pa.array(raw)).dictionary_encode().combine_chunks()
    if len(distinct := pd.Series(encoded.dictionary, dtype=TEXT)) > FEW_LEVELS:
        return None
    short = Cells(replace(cells.table, frame=pd.DataFrame({raw.name: distinct})), cells.options)
    labels = short.values(str(raw.name))
    if labels.str.contains(r"^\W*\d|\d.*\d", na=False).any():  # a number or a date, perhaps
        return None
    labels = short.covariate(str(raw.name))
    if short.warnings() or not np.isnan(parse_numbers(labels)).all():
        return None
    codes = encoded.indices.to_numpy()[usable]
    column = as_labels(labels.where(np.bincount(codes, minlength=len(labels)) > 0))
    return column._replace(values=column.values.astype(np.float32).take(codes))
