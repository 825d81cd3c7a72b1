"""From a table and its columns' roles to a cohort. Whatever is changed adds a warning."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from riaft_dist.base.errors import InputError, counted, listing
from riaft_dist.base.settings import Settings
from riaft_dist.base.text import TEXT
from riaft_dist.base.types import Array
from riaft_dist.data.cells import Cells
from riaft_dist.data.cohort import Cohort
from riaft_dist.data.columns import Column, as_labels, label_of, tidy
from riaft_dist.data.covariates import read_covariates
from riaft_dist.data.doubts import doubts
from riaft_dist.data.follow_up import follow_up, read_outcome
from riaft_dist.data.leaks import leaks
from riaft_dist.data.losses import check_blank_events, usable_rows
from riaft_dist.data.outcome_columns import blanks_as_censored, read_times
from riaft_dist.data.reading import Source, read_table
from riaft_dist.data.repeats import check_one_row_each
from riaft_dist.data.roles import MAX_ARMS, covariate_names, roles_of, spelt_as_in
from riaft_dist.data.row_choice import chosen_rows
from riaft_dist.data.table import Table


class Prepared(NamedTuple):
    cohort: Cohort
    settings: Settings  # with names and labels as the table has them
    table: Table
    rows_read: int
    reading: list[str]  # how the file and the outcome were read, in sentences
    identifiers: pd.Series | None  # by data row
    left_out: dict[str, int]  # the table's rows that are not in the cohort, by the reason


def prepare_cohort(source: Source, settings: Settings, warnings: list[str]) -> Prepared:
    table = read_table(source, settings, roles_of(settings).values())
    settings = spelt_as_in(table, settings)
    warnings += table.warnings
    reading: list[str] = []
    left_out: dict[str, int] = {}
    table = chosen_rows(table, settings, left_out, reading, warnings)
    cells, filled = Cells(table, settings), filled_rows(table, warnings)
    names = covariate_names(table, settings, warnings)
    readers = {"time": cells.numbers, "start": cells.values, "end": cells.values}
    readers |= dict.fromkeys(["entry", "time_lower"], readers["time" if settings.time else "end"])
    whole = {
        role: cells.events(name) if role == "event" else readers.get(role, cells.labels)(name, True)
        for role, name in roles_of(settings).items()
        if role != "id"
    }
    if settings.blank_event == "censored":
        whole["event"] = blanks_as_censored(whole["event"]).where(filled)
    needed = {role: column for role, column in whole.items() if role != "time_lower"}
    usable = usable_rows(needed, filled, left_out, warnings)
    columns = {role: column[usable] for role, column in whole.items()}

    time, zero = read_times(follow_up(columns, settings, reading, warnings), warnings)
    identifiers = _identifiers(cells.values(settings.id)[usable]) if settings.id else None
    check_one_row_each(table, usable, time, settings, warnings)
    outcome = read_outcome(cells, columns, time, zero, settings, reading, warnings)
    check_blank_events(whole, outcome.ended, settings, warnings)
    absent = Column(np.zeros(time.size))
    cluster = _read_clusters(columns["cluster"], warnings) if "cluster" in columns else absent
    arm = _read_arms(columns["treatment"]) if "treatment" in columns else absent
    covariates = read_covariates(cells, names, usable, settings, warnings)

    short = np.min_scalar_type(len(cluster.levels))  # short integers sort by radix
    order = np.argsort(cluster.values.astype(short), kind="stable")
    values = np.empty((time.size, len(covariates)), order="F")
    for j, covariate in enumerate(covariates.values()):
        values[:, j] = covariate.values.take(order)
    cohort = Cohort(
        rows=table.frame.index.to_numpy()[usable][order],
        outcome=outcome.among(order),
        cluster=cluster.values[order].astype(np.int64),
        cluster_labels=cluster.levels,
        arm=arm.values[order].astype(np.int64),
        arm_labels=arm.levels,
        values=values,
        names=tuple(covariates),
        levels=tuple(covariate.levels for covariate in covariates.values()),
    )
    unused = table.frame.columns.difference(["", *cohort.names, *roles_of(settings).values()])
    warnings += [*cells.warnings(), *doubts(cohort, settings), *leaks(cohort, table.frame[unused])]
    reading = [cells.describe(), *reading]
    reference = cells.label_for(settings.treatment, settings.reference)
    settings = settings.model_copy(update={"reference": reference})
    return Prepared(cohort, settings, table, int(filled.sum()), reading, identifiers, left_out)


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


def _identifiers(column: pd.Series) -> pd.Series:
    """Write the identifiers as text. Each analysed patient needs one."""
    if (lacking := column.isna().to_numpy()).any():
        raise InputError(
            f"Column {column.name!r} is empty in {counted(lacking.sum(), 'row')}, first in data "
            f"row {column.index[lacking][0] + 1}. Each patient needs an identifier for --id."
        )
    return column.map(label_of).astype(TEXT)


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
