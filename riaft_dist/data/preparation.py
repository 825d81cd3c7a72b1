"""From a table and its columns' roles to a cohort. Whatever is changed adds a warning."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.api import types

from riaft_dist.base.errors import InputError, counted, flag, listing
from riaft_dist.base.outcome import Outcome
from riaft_dist.base.settings import Settings
from riaft_dist.base.types import Array
from riaft_dist.data.cells import Cells
from riaft_dist.data.cohort import Cohort
from riaft_dist.data.columns import Column, as_labels, label_of, tidy
from riaft_dist.data.covariates import read_covariates
from riaft_dist.data.dates import days_between, looks_like_dates
from riaft_dist.data.doubts import doubts
from riaft_dist.data.outcome_columns import describe_events, read_events, read_times
from riaft_dist.data.reading import Source, read_table
from riaft_dist.data.roles import covariate_names, roles_of, spelt_as_in
from riaft_dist.data.table import Table

MIN_PATIENTS = 10
MAX_ARMS = 20


class Prepared(NamedTuple):
    cohort: Cohort
    settings: Settings  # with names and labels as the table has them
    table: Table
    rows_read: int
    reading: list[str]  # how the file and the outcome were read, in sentences


def prepare_cohort(source: Source, settings: Settings, warnings: list[str]) -> Prepared:
    table = read_table(source, settings, roles_of(settings).values())
    settings = spelt_as_in(table, settings)
    warnings += table.warnings
    cells, filled = Cells(table, settings), filled_rows(table, warnings)
    names = covariate_names(table, settings, warnings)
    readers = {"time": cells.numbers, "start": cells.values, "end": cells.values}
    columns = {
        role: cells.events(name) if role == "event" else readers.get(role, cells.labels)(name, True)
        for role, name in roles_of(settings).items()
    }
    usable = _usable_rows(columns, filled, warnings)
    columns = {role: column[usable] for role, column in columns.items()}

    reading: list[str] = []
    time, zero = read_times(_follow_up(columns, settings, reading), warnings)
    marker = cells.label_for(settings.event, settings.event_value)
    event = read_events(columns["event"], marker, warnings)
    absent = Column(np.zeros(time.size))
    cluster = _read_clusters(columns["cluster"], warnings) if "cluster" in columns else absent
    arm = _read_arms(columns["treatment"]) if "treatment" in columns else absent
    covariates = read_covariates(cells, names, usable, settings, warnings)

    order = np.argsort(cluster.values, kind="stable")
    values = np.empty((time.size, len(covariates)))
    for j, covariate in enumerate(covariates.values()):
        values[:, j] = covariate.values[order]
    cohort = Cohort(
        rows=np.flatnonzero(usable)[order],
        outcome=Outcome.from_times(time, event, zero).among(order),
        cluster=cluster.values[order].astype(np.int64),
        cluster_labels=cluster.levels,
        arm=arm.values[order].astype(np.int64),
        arm_labels=arm.levels,
        values=values,
        names=tuple(covariates),
        levels=tuple(covariate.levels for covariate in covariates.values()),
    )
    warnings += [*cells.warnings(), *doubts(cohort, settings)]
    reading = [cells.describe(), *reading, describe_events(columns["event"], event)]
    reference = cells.label_for(settings.treatment, settings.reference)
    settings = settings.model_copy(update={"reference": reference})
    return Prepared(cohort, settings, table, int(filled.sum()), reading)


def filled_rows(table: Table, warnings: list[str]) -> Array:
    """Tell which rows are not empty. A spreadsheet's empty rows keep their numbers."""
    empty = np.full(len(table.frame), table.kind != "typed")
    for _, column in table.frame.items():
        if empty.any():
            empty[empty] = tidy(column[empty], False).isna().to_numpy()
    if empty.all():
        raise InputError("The table has no rows. It needs a header and one row for each patient.")
    if empty.any():
        warnings.append(f"{counted(empty.sum(), 'empty row')}: skipped.")
    return ~empty


def _usable_rows(columns: dict[str, pd.Series], filled: Array, warnings: list[str]) -> Array:
    """Tell which rows have a value for every role. Only covariates are imputed."""
    usable = filled.copy()
    for role, column in columns.items():
        lacking = usable & column.isna().to_numpy()
        if column.isna().all():
            raise InputError(f"Column {column.name!r} is empty. Check {flag(role)}.")
        if lacking.any():
            rows = ", ".join(str(row + 1) for row in np.flatnonzero(lacking)[:5])
            hint = ""
            if role == "end":
                hint = " Censored patients need the date of their last contact there."
            warnings.append(
                f"{counted(lacking.sum(), 'row')} with no {role} in {column.name!r}: dropped "
                f"(data row {rows}{', ...' if lacking.sum() > 5 else ''}).{hint}"
            )
        usable &= ~lacking
    _check_censored_remain(columns, usable)
    if usable.sum() < MIN_PATIENTS:
        raise InputError(
            f"Only {counted(usable.sum(), 'row')} can be used, and at least {MIN_PATIENTS} are "
            f"needed. Each needs a value in {listing(c.name for c in columns.values())}."
        )
    return usable


def _check_censored_remain(columns: dict[str, pd.Series], usable: Array) -> None:
    """Refuse data in which only one kind of outcome has a time.

    A date of death alone would leave the dead, and a result that looks plausible.
    """
    event, last = columns["event"], columns.get("end", columns.get("time"))
    assert last is not None
    lost = event[last.isna() & event.notna()]
    if event[usable].nunique() == 1 and len(lost := lost[~lost.isin(event[usable])]):
        raise InputError(
            f"Column {last.name!r} is empty wherever {event.name!r} is "
            f"{listing(map(label_of, lost.unique()))} ({counted(len(lost), 'row')}, first data row "
            f"{lost.index[0] + 1}). Censored patients need their last contact there."
        )


def _follow_up(columns: dict[str, pd.Series], settings: Settings, reading: list[str]) -> pd.Series:
    if "time" not in columns:
        days, order = days_between(columns["start"], columns["end"], settings.date_order)
        reading.append(f"Time is in days from {settings.start!r} to {settings.end!r}{order}.")
        return days.rename(f"{settings.end} - {settings.start}")
    time = columns["time"]
    if types.is_timedelta64_dtype(time):
        reading.append(f"The durations in {time.name!r} are taken in days.")
        return time.dt.total_seconds() / 86400
    if looks_like_dates(time):
        raise InputError(f"Column {time.name!r} holds dates. Give --start and --end for --time.")
    return time


def _read_clusters(column: pd.Series, warnings: list[str]) -> Column:
    cluster = as_labels(column)
    if len(cluster.levels) == len(column):
        raise InputError(
            f"Column {column.name!r} differs in every row, so it identifies patients. "
            "Name the hospital or site in --cluster, or give no --cluster."
        )
    if len(cluster.levels) == 1:
        warnings.append(f"{column.name!r} holds 1 cluster: the model has no random intercept.")
        return Column(cluster.values)
    return cluster


def _read_arms(column: pd.Series) -> Column:
    arm = as_labels(column)
    if not 2 <= len(arm.levels) <= MAX_ARMS:
        raise InputError(
            f"Column {column.name!r} has {counted(len(arm.levels), 'arm')} "
            f"({listing(arm.levels, 4)}), and --treatment needs 2 to {MAX_ARMS}. "
            "Name another column, or group its values."
        )
    return arm
