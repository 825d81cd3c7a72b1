"""Reading the time and the event."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from riaft_dist.base.errors import ALERT, InputError, as_command, counted, listing
from riaft_dist.base.text import TEXT
from riaft_dist.base.types import Array
from riaft_dist.data.columns import as_labels, as_numbers, describe_cells, label_key, label_of

_CODES = (("0", "1"), ("1", "2"))  # censored, event; the first that fits is taken
_AFFIRMING = {"1", "true", "yes", "y"}
_EVENT_WORDS = {"true", "yes", "y", "dead", "died", "death", "deceased", "event"}
_CENSORED_WORDS = {"false", "no", "n", "alive", "living", "censored", "no event"}
_OPPOSITE_NAME = (
    r"cnsr|(?<!li)(?<!in)[cz]ens(?!us)"
    r"|alive|living|surviv(ed|or|e$)|event.?free|no.?event|vivant|lebt"
)
_BLANK = "(empty)"  # the label of an empty cell that --blank-event reads as censored
_OR_COMPETING = (
    "If a value is another event that rules this one out, such as death from another cause, name "
    "it in --competing. Censoring it gives the risks in a world without it, which are too high."
)


def read_times(column: pd.Series, warnings: list[str]) -> tuple[Array, float]:
    """Read a column without gaps as positive times, and the time that stands for 0, if any."""
    remedy = "Give each time as a plain number, and missing codes in --missing."
    time = as_numbers(column, remedy)
    if (time < 0).any():
        raise InputError(
            f"Column {column.name!r} has negative times: {describe_cells(column, time < 0)}. "
            "Correct them, or give --missing if they stand for missing values."
        )
    if np.unique(time).size < 2:
        raise InputError(f"Every time in column {column.name!r} is the same. Check --time.")
    small = 0.0
    if zeros := int((time == 0).sum()):
        small = time[time > 0].min() / 2
        time = np.where(time == 0, small, time)
        warnings.append(
            f"{counted(zeros, 'row')} with time 0 in {column.name!r}: set to {small:g}, "
            "half the smallest positive time, because the model works on log time."
        )
    return time, float(small)


def read_competing(column: pd.Series, values: Sequence[str], event_value: str | None) -> Array:
    """Read a column without gaps as True where it has one of the competing values."""
    codes, levels = as_labels(column)
    keys = [label_key(level) for level in levels]
    if label_key(",".join(values)) in keys or label_key(", ".join(values)) in keys:
        values = [",".join(values), ", ".join(values)]  # one label, with a comma in it
    elif absent := [value for value in values if label_key(value) not in keys]:
        raise InputError(
            f"Column {column.name!r} holds {listing(levels)}, but no row has {listing(absent)}. "
            "Correct --competing."
        )
    markers = set(map(label_key, values))
    if event_value and markers & {label_key(v) for v in (event_value, *event_value.split(","))}:
        raise InputError("--event-value and --competing name the same value. Give each its own.")
    if markers >= set(keys):
        raise InputError(f"--competing names every value in {column.name!r}, so no event is left.")
    return np.isin(keys, list(markers))[codes.astype(int)]


def read_events(column: pd.Series, event_value: str | None, warnings: list[str]) -> Array:
    """Read a column without gaps or competing events as True for an event."""
    codes, levels = as_labels(column)
    keys = [label_key(level) for level in levels]
    found = f"Column {column.name!r} holds {listing(levels)}"
    cdisc = str(column.name).upper() == "CNSR" and all(key.isdecimal() for key in keys)
    if event_value is None:
        markers = {"0"} if cdisc else _plain_markers(set(keys) - {_BLANK}, found)
    else:
        named = [event_value] if label_key(event_value) in keys else event_value.split(",")
        markers = set(map(label_key, named))
        if not markers <= set(keys):
            raise InputError(f"{found}, but not {event_value!r}. Correct --event-value.")
    event: Array = np.isin(keys, list(markers))[codes.astype(int)]
    if not event.any():
        raise InputError(f"{found}: there are no events to model. Check --event and --event-value.")
    others = [level for level, key in zip(levels, keys, strict=True) if key not in markers]
    if len(set(keys) - {_BLANK}) > 2 and others and not (cdisc and markers == {"0"}):
        rows = counted((~event).sum(), "row")
        warnings.append(
            f"{rows} with {listing(others)} in {column.name!r}: taken as censored. {_OR_COMPETING}"
        )
    if event_value is None and markers == {"2"}:
        warnings.append(
            f"{ALERT}{column.name!r} is coded 1/2: 2 is taken as the event "
            f"({counted(event.sum(), 'row')}) and 1 as censored. "
            "If it is the other way round, give --event-value 1."
        )
    opposite = re.search(_OPPOSITE_NAME, str(column.name).lower())
    if others and (cdisc and "0" not in markers):
        warnings.append(
            f"{ALERT}In CDISC's {column.name!r}, 0 is the event, yet it is taken as censored. "
            "Leave out --event-value, unless this table departs from the standard."
        )
    elif others and event_value is None and opposite and markers & _AFFIRMING:
        yes = levels[keys.index(min(markers))]
        warnings.append(
            f"{ALERT}The name {column.name!r} suggests the opposite coding: {yes!r} may mean "
            f"censored, yet is taken as the event. If so, give "
            f"{as_command('--event-value', others[0])}; if not, "
            f"{as_command('--event-value', yes)} confirms it."
        )
    elif others and markers & (_CENSORED_WORDS - {"false", "no", "n"}):
        warnings.append(
            f"{ALERT}{listing(markers)} in {column.name!r} is taken as the event, though it reads "
            "like censoring. Check --event-value."
        )
    return event


def blanks_as_censored(column: pd.Series) -> pd.Series:
    labels = column.map(label_of, na_action="ignore").astype(TEXT)
    return labels.where(column.notna(), _BLANK)


def _plain_markers(keys: set[str], found: str) -> set[str]:
    for censored_code, event_code in _CODES:
        if keys <= {censored_code, event_code} and keys != {"2"}:
            return {event_code}
    events, censored = keys & _EVENT_WORDS, keys & _CENSORED_WORDS
    if keys == events | censored and len(events) <= 1 and len(censored) <= 1:
        return events
    raise InputError(
        f"{found}, so it is not plain which marks an event. "
        "Name it with --event-value; every other value then counts as censored."
        + (f" {_OR_COMPETING}" if len(keys) > 2 else "")
    )


def describe_events(column: pd.Series, event: Array, ended: Array) -> str:
    def side(rows: Array) -> str:
        return f"{listing(as_labels(column[rows]).levels)} ({counted(rows.sum(), 'row')})"

    censored = f"{side(~ended)} is censored" if not ended.all() else "none is censored"
    competing = f"{side(ended & ~event)} competes with it, " if (ended & ~event).any() else ""
    return f"In {column.name!r}, {side(event)} is the event, {competing}and {censored}."
