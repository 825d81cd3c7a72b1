"""Which rows of a table are patients of the analysis: no totals, and only those of --where."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd

from riaft_dist.base.errors import ALERT, InputError, counted, listing, suggestion
from riaft_dist.base.settings import Settings
from riaft_dist.base.text import TEXT
from riaft_dist.base.types import Array
from riaft_dist.data.cells import Cells
from riaft_dist.data.columns import as_labels, is_text, label_key, loose_numbers, tidy
from riaft_dist.data.table import Table, find_name, plain

_SUMMARY = (
    r"\W*(?:.{0,30} )?(?:(?:sub|grand)?-?totals?|totale?|totaal|totaux|sum|summe|somme|suma|soma"
    r"|gesamt\w*|insgesamt|ergebnis|overall|all|average|avg|mean|median|mittelwert|moyenne|media"
    r"|sd|std|stdev|min|minimum|max|maximum|count|σ|∑|合计|合計|总计|итого|всего)(?:\W.{0,30})?"
)
_EDGE = 8  # rows at either end in which a summary may stand
_FEWEST = 10


def chosen_rows(
    table: Table,
    settings: Settings,
    left_out: dict[str, int],
    reading: list[str],
    warnings: list[str],
) -> Table:
    """Leave out the other rows, and count them by reason. Those that stay keep their numbers."""
    if (summaries := _summary_rows(table, settings)).any():
        rows = ", ".join(str(row + 1) for row in table.frame.index[summaries][:5])
        warnings.append(
            f"{counted(summaries.sum(), 'row')} with totals or averages, and no patient: "
            f"left out (data row {rows})."
        )
        left_out["totals or averages"] = int(summaries.sum())
        table = replace(table, frame=table.frame[~summaries])
    for name, values in _conditions(table, settings).items():
        meets = _meets(Cells(table, settings), name, values)
        reading.append(
            f"Only rows with {listing(values)} in {name!r} are used: "
            f"{meets.sum():,} of {meets.size:,}."
        )
        if name in (settings.event, settings.time, settings.end):
            warnings.append(
                f"{ALERT}--where chooses patients by {name!r}, which is their outcome: that biases "
                "every result. Choose them by what was known at the start."
            )
        left_out[f"{name} is not {' or '.join(values) or 'empty'}"] = int((~meets).sum())
        table = replace(table, frame=table.frame[meets])
    return table


def _conditions(table: Table, settings: Settings) -> dict[str, list[str]]:
    """Read --where as the values allowed in each column. Names and values may both hold `=`."""
    columns, allowed = list(table.frame.columns), defaultdict(list)
    for condition in settings.where:
        splits = [
            (condition[: m.start()], condition[m.end() :]) for m in re.finditer("=", condition)
        ]
        if not splits:
            raise InputError(f"--where cannot be {condition!r}: write it as COLUMN=VALUE.")
        found = [(name, value) for given, value in splits if (name := find_name(given, columns))]
        if not found:
            given = splits[0][0]
            raise InputError(
                f"--where names {given!r}, but there is no such column.{suggestion(given, columns)}"
            )
        allowed[found[0][0]].append(found[0][1].strip())
    table.check_unambiguous(allowed)
    return allowed


def _meets(cells: Cells, name: str, values: list[str]) -> Array:
    codes, levels = as_labels(cells.labels(name))
    places = []
    for value in values:
        label = cells.label_for(name, value) or ""
        same = [k for k, level in enumerate(levels) if level == label]
        same = same or [k for k, level in enumerate(levels) if _key(level) == _key(label)]
        if not same and (value or not np.isnan(codes).any()):
            raise InputError(
                f"--where asks for {value!r} in {name!r}, but the rows left have only "
                f"{listing(levels, 20)}.{suggestion(value, levels)}"
            )
        places += same
    return np.isin(codes, places) | (np.isnan(codes) & ("" in values))


def _key(label: str) -> str:
    return label_key(plain(label))


def _summary_rows(table: Table, settings: Settings) -> Array:
    """Find rows that sum up the others.

    A word such as Total may also be a label, so the row's own numbers or gaps must bear it out.
    """
    frame, found = table.frame, np.zeros(len(table.frame), bool)
    time = loose_numbers(frame[settings.time]) if settings.time else np.full(len(frame), np.nan)
    time = np.where(np.isinf(time), np.nan, time)  # no total, and refused later
    if len(frame) <= _FEWEST:
        return found
    filled = np.flatnonzero(_any_cell(table))
    edges = np.union1d(filled[:_EDGE], filled[-_EDGE:])
    worded, stray = _summary_words(table)
    body = time[~worded & ~np.isnan(time)]
    statistics = [] if body.size < _FEWEST else [body.sum(), body.mean(), body.std(ddof=1)]
    for row in np.flatnonzero(worded) if worded.mean() < 0.25 else ():
        before = np.flatnonzero(worded[:row])
        run = time[before[-1] + 1 if before.size else 0 : row]
        subtotal = np.count_nonzero(run > 0) > 1 and _rounds_to(np.nansum(run), time[row])
        at_edge = row in edges and (
            stray[row]
            or any(_rounds_to(value, time[row]) for value in statistics)
            or tidy(frame.iloc[row].astype(TEXT), True).isna().mean() >= 0.5
        )
        found[row] = subtotal or at_edge
    longest_inside = np.nanmax(np.delete(np.where(found, 0, time), edges), initial=0)
    for row in edges[~found[edges] & (time[edges] > longest_inside)]:
        others = np.delete(np.where(found, np.nan, time), row)
        if np.count_nonzero(others > 0) >= _FEWEST:
            found[row] = _rounds_to(np.nansum(others), time[row]) and np.nanmax(others) < time[row]
    return found


def _any_cell(table: Table) -> Array:
    found = np.zeros(len(table.frame), bool)
    for _, column in table.frame.items():
        found |= column.notna().to_numpy() & (table.kind == "typed" or (column != "").to_numpy())
        if found.all():
            break
    return found


def _summary_words(table: Table) -> tuple[Array, Array]:
    """Tell which rows have such a word, and which have it in a column of numbers."""
    worded, stray = np.zeros((2, len(table.frame)), bool)
    ends = pd.concat([table.frame.head(200), table.frame.tail(200)])
    for (_, column), (_, at_ends) in zip(table.frame.items(), ends.items(), strict=True):
        if not (is_text(column) or isinstance(column.dtype, pd.CategoricalDtype)):
            continue
        some = pd.Series(at_ends.dropna().unique(), dtype=object).astype(TEXT)
        is_word = some.str.lower().str.fullmatch(_SUMMARY)
        if is_word.any():
            own = column.astype(TEXT).str.lower().str.fullmatch(_SUMMARY, na=False).to_numpy()
            if own.mean() < 0.25:
                worded |= own
            if (
                own.sum() <= _EDGE
                and not np.isnan(loose_numbers(tidy(some[~is_word], True).dropna())).any()
            ):
                stray |= own
    return worded, stray


def _rounds_to(exact: float, shown: float) -> bool:
    return any(abs(round(exact, digits) - shown) <= 1e-7 * abs(shown) for digits in (0, 1, 2, 9))
