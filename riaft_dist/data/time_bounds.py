"""Reading the times that come before a patient's own: the entry, and an event's lower time."""

import numpy as np
import pandas as pd

from riaft_dist.base.errors import InputError, counted
from riaft_dist.base.types import Array
from riaft_dist.data.columns import as_numbers, describe_cells

_REMEDY = "Give each as a plain number on the scale of the time, and missing codes in --missing."


def read_entries(column: pd.Series, recorded: Array, time: Array, warnings: list[str]) -> Array:
    """Read a column without gaps as entries, each before its time.

    `recorded` has the times as they were written, and `time` has none that is 0.
    """
    entry = _not_negative(column)
    if (late := entry > recorded).any():
        raise InputError(
            f"Column {column.name!r} has an entry after the patient's time: "
            f"{describe_cells(column, late)}. --entry and the time count from the same start, "
            "as do the ages at entry and at exit. Correct those rows, or name other columns."
        )
    if (at_once := entry == time).all():
        raise InputError(f"Every entry in {column.name!r} equals its time. Check --entry.")
    if at_once.any():
        small = min((time - entry)[~at_once].min(), entry[at_once].min()) / 2
        warnings.append(
            f"{column.name!r} equals the time ({describe_cells(column, at_once)}): these entries "
            f"are moved back by {small:g}, so that the patients were at risk."
        )
        entry = entry - small * at_once
    return entry


def read_lower_times(
    column: pd.Series, recorded: Array, time: Array, ended: Array, entry: Array | None
) -> Array:
    """Read when each event had not yet happened. A censored patient needs no such time."""
    lower = _not_negative(column)
    if (lacking := np.isnan(lower) & ended).any():
        raise InputError(
            f"Column {column.name!r} is empty in {counted(lacking.sum(), 'row')} with an event, "
            f"first in data row {column.index[lacking][0] + 1}. Give 0 for an event by the first "
            "visit, and the time itself where that is exact."
        )
    if (above := lower > recorded).any():
        raise InputError(
            f"Column {column.name!r} has a lower time above the upper one: "
            f"{describe_cells(column, above)}. An event lies after --time-lower and by --time. "
            "Correct those rows, or exchange the columns."
        )
    return np.where(ended, lower if entry is None else np.maximum(lower, entry), time)


def _not_negative(column: pd.Series) -> Array:
    values = as_numbers(column, _REMEDY)
    if (values < 0).any():
        raise InputError(
            f"Column {column.name!r} has negative times: {describe_cells(column, values < 0)}. "
            "Give 0 for the very start, or --missing if they stand for missing values."
        )
    return values
