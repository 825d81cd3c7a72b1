"""From the columns of times, dates and events to the outcome."""

import numpy as np
import pandas as pd
from pandas.api import types

from riaft_dist.base.errors import ALERT, InputError, counted, flag
from riaft_dist.base.settings import Settings
from riaft_dist.base.text import TEXT
from riaft_dist.base.types import Array
from riaft_dist.data.cells import Cells
from riaft_dist.data.columns import describe_cells
from riaft_dist.data.dates import days_between, looks_like_dates
from riaft_dist.data.outcome_columns import describe_events, read_competing, read_events
from riaft_dist.data.time_bounds import read_entries, read_lower_times
from riaft_dist.survival.outcome import Outcome

_PLACEHOLDER_YEARS = r"\b(?:1800|1899|1900|1901|2099|2100|2199|2200)\b"


def follow_up(
    columns: dict[str, pd.Series], settings: Settings, reading: list[str], warnings: list[str]
) -> pd.Series:
    """Give each patient's time, from the columns by their roles."""
    if "time" not in columns:
        days, order = days_between(columns["start"], columns["end"], settings.date_order)
        reading.append(f"Time is in days from {settings.start!r} to {settings.end!r}{order}.")
        for column in (columns["start"], columns["end"]):
            far = column.astype(TEXT).str.contains(_PLACEHOLDER_YEARS).to_numpy()
            if (far := far & (days > 2 * days[~far].max()).to_numpy()).any():
                warnings.append(
                    f"{ALERT}{column.name!r} has {describe_cells(column, far)}. If that stands "
                    "for an unknown date, correct it or give it in --missing."
                )
        return days.rename(f"{settings.end} - {settings.start}")
    time = columns["time"]
    if types.is_timedelta64_dtype(time):
        reading.append(f"The durations in {time.name!r} are taken in days.")
        return time.dt.total_seconds() / 86400
    if looks_like_dates(time):
        raise InputError(f"Column {time.name!r} holds dates. Give --start and --end for --time.")
    return time


def read_outcome(
    cells: Cells,
    columns: dict[str, pd.Series],
    time: Array,
    zero: float,
    settings: Settings,
    reading: list[str],
    warnings: list[str],
) -> Outcome:
    """Join the times, as `read_times` gave them, with the events, entries and lower times."""
    column, marker = columns["event"], cells.label_for(settings.event, settings.event_value)
    competing = entry = lower = None
    if settings.competing:
        values = [cells.label_for(settings.event, value) or value for value in settings.competing]
        competing = read_competing(column, values, marker)
        event = np.zeros(time.size, bool)
        event[~competing] = read_events(column[~competing], marker, warnings)
    else:
        event = read_events(column, marker, warnings)
    ended, recorded = event if competing is None else event | competing, time * (time != zero)
    reading.append(describe_events(column, event, ended))
    if settings.entry:
        entry = read_entries(_as_time("entry", columns, settings), recorded, time, warnings)
        reading.append(
            f"Patients are at risk from {settings.entry!r}, which is after time 0 in "
            f"{counted((entry > 0).sum(), 'row')}."
        )
    if settings.time_lower:
        given = _as_time("time_lower", columns, settings)
        lower = read_lower_times(given, recorded, time, ended, entry)
        reading.append(
            f"An event came after {settings.time_lower!r} and by its time, which leaves an "
            f"interval in {counted((lower < time).sum(), 'row')}."
        )
    return Outcome.from_times(time, event, zero, competing, entry, lower)


def _as_time(role: str, columns: dict[str, pd.Series], settings: Settings) -> pd.Series:
    """Put a further column on the scale of the time. It may have gaps."""
    column = columns[role]
    if types.is_timedelta64_dtype(column):
        return column.dt.total_seconds() / 86400
    if not looks_like_dates(column):
        return column
    if "start" not in columns:
        raise InputError(
            f"Column {column.name!r} holds dates, and {flag(role)} needs the scale of --time. "
            "Give numbers, or dates for --start and --end too."
        )
    seen = column.notna()
    days, _ = days_between(columns["start"][seen], column[seen], settings.date_order)
    return days.reindex(column.index).rename(str(column.name))
