"""The table of baseline characteristics, by arm."""

import numpy as np

from riaft_dist.base.types import Array
from riaft_dist.data.cohort import Cohort

_MAX_ARMS = 4  # with more columns the table is unreadable
_MAX_LEVELS = 6
_MAX_CODES = 4  # a number with no more values is counted like a category
_MIN_PATIENTS = 10  # a smaller arm's column would all but show its patients


def characteristics(cohort: Cohort) -> list[list[str]]:
    """Tabulate the cohort by arm, as a header and rows of text.

    Cells give the median (quartiles) or count (share) of the observed values, and the number
    missing.
    """
    groups = [("all patients", np.ones(cohort.size, bool))]
    if len(cohort.arm_labels) <= _MAX_ARMS:
        arms = ((label, cohort.arm == arm) for arm, label in enumerate(cohort.arm_labels))
        groups += [(label, rows) for label, rows in arms if rows.sum() >= _MIN_PATIENTS]
    table = [
        ["", *(label for label, _ in groups), "missing"],
        ["patients", *(f"{rows.sum():,}" for _, rows in groups), ""],
    ]
    outcome = cohort.outcome
    names = (f"{prefix}events".replace("_", " ") for prefix in outcome.kind.cause_prefixes)
    events = dict(zip(names, outcome.causes, strict=True))
    times = {f"time of {name}": own for name, own in outcome.baseline_columns.items()}
    times["time observed"] = outcome.time - outcome.entries
    for columns, summarise in ((events, _share), (times, _quartiles)):
        for name, values in columns.items():
            table.append([name, *(summarise(values[rows]) for _, rows in groups), ""])
    for name, levels, column in zip(cohort.names, cohort.levels, cohort.values.T, strict=True):
        observed = ~np.isnan(column)
        parts = [column[rows & observed] for _, rows in groups]
        missing = "" if observed.all() else _share(~observed)
        if not levels and np.unique(parts[0]).size > _MAX_CODES:
            table.append([name, *map(_quartiles, parts), missing])
            continue
        values, counts = np.unique(parts[0], return_counts=True)
        common = np.sort(values[np.argsort(-counts, kind="stable")[:_MAX_LEVELS]])
        for value in common[1:] if values.size == 2 else common:
            label = levels[int(value)] if levels else f"{value:g}"
            table.append([f"{name} = {label}", *(_share(part == value) for part in parts), missing])
            missing = ""
        if values.size > common.size:
            table.append(
                [f"{name}: other", *(_share(~np.isin(part, common)) for part in parts), ""]
            )
    return table


def _share(chosen: Array) -> str:
    return f"{chosen.sum():,} ({chosen.mean():.0%})" if chosen.size else ""


def _quartiles(values: Array) -> str:
    if not values.size:
        return ""
    low, median, high = (
        f"{value:,.0f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}"
        for value in np.quantile(values, [0.25, 0.5, 0.75])
    )
    return f"{median} ({low} to {high})"
