"""Reading the time and the event."""

import numpy as np
import pandas as pd

from riaft_dist.data.columns import as_labels, as_numbers, describe_cells, label_key
from riaft_dist.errors import InputError, counted, listing
from riaft_dist.sampler.state import Array

_CODINGS = (  # censored, event; the first that fits is taken
    ("0", "1"),
    ("1", "2"),
    ("false", "true"),
    ("no", "yes"),
    ("n", "y"),
    ("alive", "dead"),
    ("alive", "died"),
    ("censored", "event"),
)


def read_times(column: pd.Series, warnings: list[str]) -> Array:
    """Positive times, from a column without gaps."""
    time = as_numbers(column, "Give each time as a plain number, such as days since entry.")
    if (time < 0).any():
        raise InputError(
            f"Column {column.name!r} has negative times: {describe_cells(column, time < 0)}. "
            "Correct them, or leave the cells empty if they stand for missing values."
        )
    if np.unique(time).size < 2:
        raise InputError(f"Every time in column {column.name!r} is the same. Check --time.")
    if zeros := int((time == 0).sum()):
        small = time[time > 0].min() / 2
        time = np.where(time == 0, small, time)
        warnings.append(
            f"{counted(zeros, 'row')} with time 0 in {column.name!r}: set to {small:g}, "
            "half the smallest positive time, because the model works on log time."
        )
    return time


def read_events(column: pd.Series, event_value: str | None, warnings: list[str]) -> Array:
    """True for an event and False for censoring, from a column without gaps."""
    codes, levels = as_labels(column)
    keys = [label_key(level) for level in levels]
    found = f"Column {column.name!r} holds {listing(levels)}"
    if event_value is not None:
        marker = label_key(event_value)
        if marker not in keys:
            raise InputError(f"{found}, but not {event_value!r}. Correct --event-value.")
        if len(set(keys)) > 2:
            others = [level for level, key in zip(levels, keys, strict=True) if key != marker]
            rows = counted(int((np.array(keys)[codes.astype(int)] != marker).sum()), "row")
            warnings.append(f"{rows} with {listing(others)} in {column.name!r}: taken as censored.")
    else:
        fitting = [coding[1] for coding in _CODINGS if set(keys) <= set(coding)]
        if not fitting or keys == ["2"]:
            raise InputError(
                f"{found}, so it is not plain which marks an event. "
                "Name it with --event-value; every other value then counts as censored."
            )
        marker = fitting[0]
    event: Array = np.array(keys)[codes.astype(int)] == marker
    if not event.any():
        raise InputError(f"{found}: there are no events to model. Check --event and --event-value.")
    if event_value is None and marker == "2":
        warnings.append(
            f"{column.name!r} is coded 1/2: 2 is taken as the event "
            f"({counted(event.sum(), 'row')}) and 1 as censored. "
            "If it is the other way round, give --event-value 1."
        )
    return event
