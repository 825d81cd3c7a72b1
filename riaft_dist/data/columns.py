"""Reading one column as numbers or as labels."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pandas.api import types

from riaft_dist.base.errors import InputError, counted, listing
from riaft_dist.base.text import TEXT
from riaft_dist.base.types import Array
from riaft_dist.data.numerals import is_numeral

# "None" is not among them: in clinical tables it is usually an answer.
MISSING_TEXT = (
    *("", "NA", "na", "N/A", "n/a", "<NA>", "NaN", "nan", "NAN", "NaT", "NULL", "null", "."),
    *("#N/A", "#NULL!", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!"),
)
MAX_LEVELS = 100  # of a text covariate, unless the user calls it categorical
FEW_LEVELS = 20  # so many are taken as categories, however few the rows
MAX_CATEGORIES = np.iinfo(np.uint16).max  # even then
_LONG, _TRIED = 5000, 100  # rows
_MANY_NUMBERS = 10  # different ones, which make a column numeric whatever else it holds
_NUMBER_LIKE = r"[<>≤≥]?\s*[-+]?\d[\d,.' ]*%?"  # also 1,5 and <0.1 and 40%


class Column(NamedTuple):
    values: Array  # float (rows,): numbers, or indices into `levels`; NaN where missing
    levels: tuple[str, ...] = ()


class NoCovariate(InputError):
    """The column holds something else than measurements or categories."""


def is_text(column: pd.Series) -> bool:
    return not isinstance(column.dtype, pd.CategoricalDtype) and types.is_string_dtype(column.dtype)


def by_distinct(text: pd.Series, convert: Callable[[pd.Series], pd.Series]) -> pd.Series:
    """Convert each of a long column's different cells only once. Gaps must stay gaps."""
    if len(text) < _LONG or text.iloc[:_LONG].nunique() > _LONG / 2:
        return convert(text)
    codes, distinct = pd.factorize(text)
    before = pd.Series(distinct)
    if (after := convert(before)).equals(before):
        return text
    return pd.Series(after.array.take(codes, allow_fill=True), text.index, name=text.name)


def tidy(column: pd.Series, from_text: bool) -> pd.Series:
    """Convert a column to one of pandas' ordinary types, strip its text and mark its gaps."""
    kind = column.dtype
    if isinstance(kind, pd.SparseDtype):
        column = pd.Series(column.to_numpy(), column.index, name=column.name)
    elif isinstance(kind, pd.ArrowDtype) and not types.is_integer_dtype(kind):
        column = (
            pa.chunked_array(pa.array(column))
            .to_pandas()
            .set_axis(column.index)
            .rename(column.name)
        )
    if isinstance(column.dtype, pd.CategoricalDtype):
        if not is_text(categories := pd.Series(column.cat.categories)):
            return column
        places, levels = pd.factorize(tidy(categories, from_text))
        codes = np.append(places, -1)[column.cat.codes]
        return pd.Series(pd.Categorical.from_codes(codes, levels), column.index, name=column.name)
    if types.is_object_dtype(column):
        column = column.where(column.notna(), np.nan).infer_objects()
    if not is_text(column):
        return column

    def tidied(text: pd.Series) -> pd.Series:
        text = text.str.strip()
        return text.mask(is_among(text, MISSING_TEXT if from_text else [""]))

    return by_distinct(_as_text(column), tidied)


def is_among(text: pd.Series, words: Sequence[str]) -> Array:
    """Do as `isin`, which takes a millisecond to convert so many words."""
    cells = pa.array(text)
    return np.asarray(pc.is_in(cells, pa.array(words, cells.type)))


def _as_text(column: pd.Series) -> pd.Series:
    return column if column.dtype == TEXT else column.astype(TEXT).where(column.notna())


def parse_numbers(column: pd.Series) -> Array:
    """The column as floats, with NaN also for whatever is no number."""
    if types.is_numeric_dtype(column) and not types.is_complex_dtype(column):
        return column.to_numpy(float, na_value=np.nan)
    text = _as_text(column)
    if (cast := cast_to_numbers(text)) is not None:
        return cast
    numbers = by_distinct(text, lambda some: pd.to_numeric(some, errors="coerce").astype(float))
    return numbers.to_numpy(float, na_value=np.nan)


def cast_to_numbers(text: pd.Series) -> Array | None:
    """Convert text quickly, or give None if any cell is not a number as Python writes one."""
    cells = pa.array(text)
    with suppress(pa.ArrowException):
        cells[:_TRIED].cast(pa.float64())  # a cast is slow to fail
        return np.asarray(cells.cast(pa.float64()).to_numpy(zero_copy_only=False))
    return None


def loose_numbers(column: pd.Series) -> Array:
    """Read a raw column as numbers by its likeliest marks. Use it only to look for faults."""
    if types.is_timedelta64_dtype(column):
        return column.dt.total_seconds().to_numpy(float) / 86400
    if not is_text(column):
        return parse_numbers(column)
    if column.dtype == TEXT and (cast := cast_to_numbers(column)) is not None:
        return cast
    text = tidy(column, True)
    if is_text(text) and text.str.contains(",", regex=False).any():
        grouped = text.str.fullmatch(r"\d{1,3}(?:,\d{3})+(?:\.\d*)?", na=False)
        text = text.str.replace(",", ".").mask(grouped, text.str.replace(",", ""))
    return parse_numbers(text)


def describe_cells(column: pd.Series, chosen: Array) -> str:
    """The chosen cells in words. Data rows count from 1, below the header."""
    cells = column[chosen]
    where = f"in {counted(len(cells), 'row')}, first in data row {cells.index[0] + 1}"
    return f"{listing(map(label_of, cells.unique()), 4)} {where}"


def as_numbers(column: pd.Series, remedy: str) -> Array:
    numbers = parse_numbers(column)
    wrong = column.notna().to_numpy() & ~np.isfinite(numbers)
    if wrong.any():
        raise InputError(
            f"Column {column.name!r} should hold finite numbers, but has "
            f"{describe_cells(column, wrong)}. {remedy}"
        )
    return numbers


def label_of(value: object) -> str:
    """Write a value as a label. Whole numbers stay whole, though a gap makes them floats."""
    whole = isinstance(value, float | np.floating) and float(value).is_integer()
    return f"{value:.0f}" if whole else str(value)


def label_key(label: str) -> str:
    """Make a key for comparing labels, which is the same for 1 and 1.0, and for Yes and yes."""
    try:
        return f"{float(label):.15g}"
    except ValueError:
        return label.strip().casefold()


def as_labels(column: pd.Series) -> Column:
    """Read a column as indices into its levels.

    Levels are in a Categorical's own order; otherwise numbers by size, then text.
    """
    ordered = isinstance(column.dtype, pd.CategoricalDtype)
    return _labelled(*pd.factorize(column, sort=ordered), ordered)


def _labelled(codes: Array, distinct: Iterable[object], ordered: bool) -> Column:
    labels = [label_of(value) for value in distinct]
    levels = list(dict.fromkeys(labels))
    if not ordered:
        sizes = np.nan_to_num(parse_numbers(pd.Series(levels, dtype=TEXT)), nan=np.inf)
        levels = [level for _, level in sorted(zip(sizes, levels, strict=True))]
    places = np.append(pd.Index(levels).get_indexer(pd.Index(labels)), np.nan)
    return Column(places[codes], tuple(levels))


def as_covariate(column: pd.Series, categorical: bool) -> Column:
    """Read a column as numbers or as labels, by its contents. What could be either is refused."""
    name = column.name
    if categorical or isinstance(column.dtype, pd.CategoricalDtype) or types.is_bool_dtype(column):
        labelled = as_labels(column)
        if len(labelled.levels) > MAX_CATEGORIES:
            raise InputError(
                f"Column {name!r} has more than {MAX_CATEGORIES:,} levels, which is the limit. "
                "Leave it out with --exclude."
            )
        return labelled
    if types.is_numeric_dtype(column):
        return Column(as_numbers(column, "Correct those cells or leave them empty."))
    if not is_text(column):
        raise InputError(
            f"Column {name!r} holds {column.dtype}, not numbers or labels. "
            "Turn it into a number, such as days since entry, or leave it out with --exclude."
        )
    codes, cells = pd.factorize(column)
    distinct, counts = pd.Series(cells, dtype=TEXT), np.bincount(codes + 1)[1:]
    if _meant_as_numbers(distinct, counts):
        return Column(_numbers_or_strays(column, distinct))
    labelled, present = _labelled(codes, cells, False), int(counts.sum())
    if len(labelled.levels) > min(MAX_LEVELS, max(FEW_LEVELS, present // 2)):
        raise NoCovariate(
            f"Column {name!r} has {len(labelled.levels):,} different labels in {present:,} rows, "
            "like an identifier, a date or free text. Leave it out with --exclude, "
            "or name it in --categorical if the labels are categories."
        )
    return labelled


def _meant_as_numbers(distinct: pd.Series, counts: Array) -> bool:
    """Tell whether a column with so many of these cells is meant as numbers, if not all are.

    Bands such as <65 and >=65 are labels.
    """
    numbers = ~np.isnan(parse_numbers(distinct)) | is_numeral(distinct).to_numpy(bool)
    like = numbers | distinct.str.fullmatch(_NUMBER_LIKE, na=False).to_numpy(bool)
    if numbers.all() or (like.sum() >= _MANY_NUMBERS and 2 * like.sum() >= like.size):
        return True
    return bool(numbers.any() and 2 * counts[like].sum() >= counts.sum())


def _numbers_or_strays(column: pd.Series, distinct: pd.Series) -> Array:
    remedy = (
        "Correct those cells, give missing codes in --missing, "
        "or name the column in --categorical or --exclude."
    )
    if len(strays := distinct[~is_numeral(distinct)]):
        as_numbers(column[column.isin(strays)], remedy)  # or the message would blame decimal commas
    return as_numbers(column, "Write all its numbers with a decimal point, or all with a comma.")
