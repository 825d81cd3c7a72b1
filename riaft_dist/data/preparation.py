"""From a source and the roles of its columns to a checked cohort: read, parse, check."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from riaft_dist.base.errors import without_credentials
from riaft_dist.base.settings import Settings
from riaft_dist.base.types import Array
from riaft_dist.data.checking.data_warnings import Analysis, data_warnings
from riaft_dist.data.checking.duplicates import check_one_row_each
from riaft_dist.data.cohort import Cohort
from riaft_dist.data.parsing.cells import Cells
from riaft_dist.data.parsing.columns import Column
from riaft_dist.data.parsing.covariates import covariate_names, read_covariates
from riaft_dist.data.parsing.event_codes import blanks_as_censored, check_blank_events
from riaft_dist.data.parsing.excluded_rows import (
    chosen_rows,
    complete_rows,
    non_empty_rows,
    usable_rows,
)
from riaft_dist.data.parsing.outcome import read_outcome, read_times
from riaft_dist.data.parsing.roles import (
    as_arms,
    as_clusters,
    read_identifiers,
    read_roles,
    resolve_names,
    roles_of,
)
from riaft_dist.data.parsing.weights import describe_weights, read_weights, sampled_rows
from riaft_dist.data.reading.source import Source, read_table
from riaft_dist.data.table import Log, Table
from riaft_dist.data.target import read_target
from riaft_dist.survival.outcome import Outcome


class Prepared(NamedTuple):
    """A cohort, with the table that it came from and how that was read."""

    cohort: Cohort
    settings: Settings  # with names and labels as the table has them
    table: Table
    rows_read: int
    reading: list[str]  # how the file and the outcome were read, in sentences
    identifiers: pd.Series | None  # by data row
    left_out: dict[str, int]  # the table's rows that are not in the cohort, by the reason


def prepare_cohort(source: Source, settings: Settings, warnings: list[str]) -> Prepared:
    """Make the cohort of an analysis. Whatever is assumed, changed or left out adds a warning."""
    log = Log(warnings)
    table, settings = read_rows(source, settings, log)

    cells = Cells(table, settings)
    non_empty = non_empty_rows(table, warnings)
    names = covariate_names(table, settings, warnings)
    in_all_rows = read_roles(cells, settings)
    if settings.blank_event == "censored":
        in_all_rows["event"] = blanks_as_censored(in_all_rows["event"]).where(non_empty)
    sampled = (
        sampled_rows(in_all_rows["weights"], non_empty, log) if settings.weights else non_empty
    )
    usable = usable_rows(in_all_rows, sampled, log)
    if settings.missing_data == "complete":
        found = read_covariates(Cells(table, settings), names, usable, settings, [])
        usable = complete_rows(found, usable, log)
    columns = {role: column[usable] for role, column in in_all_rows.items()}
    times = read_times(columns, settings, log)
    identifiers = read_identifiers(cells, settings.id, usable) if settings.id else None

    # This check comes early: several rows for a patient would otherwise be reported as faults in
    # the events or the covariates.
    check_one_row_each(table, usable, times.values, settings, warnings)

    outcome = read_outcome(cells, columns, times, settings, log)
    check_blank_events(in_all_rows, outcome.ended, settings, warnings)
    if settings.weights:
        weights = read_weights(columns["weights"])
        log.reading.append(describe_weights(settings.weights, weights))
        outcome = replace(outcome, weight=weights)
    absent = Column(np.zeros(outcome.size))
    cluster = as_clusters(columns["cluster"], warnings) if settings.cluster else absent
    arm = as_arms(columns["treatment"]) if settings.treatment else absent
    covariates = read_covariates(cells, names, usable, settings, warnings)
    rows = table.frame.index.to_numpy()[usable]
    cohort = _sorted_by_cluster(rows, outcome, cluster, arm, covariates)
    warnings += cells.warnings()

    unused = table.frame.columns.difference(["", *cohort.names, *roles_of(settings).values()])
    warnings += data_warnings(Analysis(cohort, settings, table.frame[unused]))

    spelt = {"reference": cells.label_for(settings.treatment, settings.reference)}
    if settings.target:
        cohort = replace(cohort, target=read_target(cohort, settings, warnings))
        spelt["target"] = without_credentials(str(settings.target))
    return Prepared(
        cohort=cohort,
        settings=settings.model_copy(update=spelt),
        table=table,
        rows_read=int(non_empty.sum()),
        reading=[cells.describe(), *log.reading],
        identifiers=identifiers,
        left_out=log.excluded,
    )


def read_rows(source: Source, settings: Settings, log: Log) -> tuple[Table, Settings]:
    """Read the rows that the settings choose, and spell the settings' names as the table does."""
    table = read_table(source, settings, roles_of(settings).values())
    settings = resolve_names(table, settings)
    log.warnings += table.warnings
    return chosen_rows(table, settings, log), settings


def _sorted_by_cluster(
    rows: Array, outcome: Outcome, cluster: Column, arm: Column, covariates: dict[str, Column]
) -> Cohort:
    """Assemble the cohort from its columns, which are in the order of the table's `rows`."""
    short = np.min_scalar_type(len(cluster.levels))  # short integers sort by radix
    order = np.argsort(cluster.values.astype(short), kind="stable")
    values = np.empty((rows.size, len(covariates)), order="F")
    for j, covariate in enumerate(covariates.values()):
        values[:, j] = covariate.values.take(order)
    return Cohort(
        rows=rows[order],
        outcome=outcome.among(order),
        cluster=cluster.values[order].astype(np.int64),
        cluster_labels=cluster.levels,
        arm=arm.values[order].astype(np.int64),
        arm_labels=arm.levels,
        values=values,
        names=tuple(covariates),
        levels=tuple(covariate.levels for covariate in covariates.values()),
    )
