"""New patients, read as the model's own were. Whatever is assumed about them adds a warning."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from riaft_dist.base.errors import InputError, counted, listing, suggestion
from riaft_dist.base.settings import FileOptions
from riaft_dist.base.text import TEXT
from riaft_dist.base.types import Array
from riaft_dist.data.indicators import indicator_values
from riaft_dist.data.parsing.cells import Cells
from riaft_dist.data.parsing.columns import as_numbers, places_among
from riaft_dist.data.parsing.excluded_rows import non_empty_rows
from riaft_dist.data.parsing.missing_values import applies_to
from riaft_dist.data.reading.source import Source, read_table
from riaft_dist.data.table import Table, find_name, label_of
from riaft_dist.prediction.model import ModelHeader

_LIKE_THE_UNRECORDED = " They are taken to be like the model's own patients who lacked it."


class NewPatients(NamedTuple):
    values: Array  # (patients, covariates): numbers, or indices into levels; NaN where unknown
    cluster: Array  # index into the model's clusters, or -1
    notes: list[str]  # for each patient
    identifiers: pd.Series | None = None


def read_patients(
    header: ModelHeader, source: Source, options: FileOptions, warnings: list[str]
) -> NewPatients:
    table = read_table(source, options, _columns_of(header))
    warnings += table.warnings
    last = np.flatnonzero(non_empty_rows(table, []))[-1]  # empty rows above it keep their places
    return patients_in(header, replace(table, frame=table.frame[: last + 1]), options, warnings)


def _columns_of(header: ModelHeader) -> list[str]:
    return [*(covariate.name for covariate in header.measured), *filter(None, [header.cluster])]


def patients_in(
    header: ModelHeader, table: Table, options: FileOptions, warnings: list[str]
) -> NewPatients:
    """Take every row of the table for a patient."""
    covariates = header.measured
    frame = table.frame
    cells = Cells(table, _as_in_the_run(header, options, table))
    spelt = {name: find_name(name, frame.columns) or "" for name in _columns_of(header)}
    if absent := [c.name for c in covariates if not spelt[c.name]]:
        raise InputError(
            f"The model needs the column {listing(absent)}.{suggestion(absent[0], frame.columns)} "
            "Add it; its cells may be empty where the value is unknown."
        )
    notes: list[list[str]] = [[] for _ in range(len(frame))]

    def flag(rows: Array, note: str, warning: str) -> None:
        for row in np.flatnonzero(rows):
            notes[row].append(note)
        if rows.any():
            warnings.append(f"{counted(rows.sum(), 'patient')} {warning}")

    values = np.empty((len(frame), len(covariates)))
    empty = np.zeros(values.shape)  # NaN where a cell is, as an unseen level is not
    informative = {name for own in header.indicators.values() for name in own}
    averaged = "predictions are averaged over plausible values, given the other covariates."
    for j, covariate in enumerate(covariates):
        name = covariate.name
        column = (cells.labels if covariate.levels else cells.numbers)(spelt[name])
        empty[column.isna().to_numpy(), j] = np.nan
        how = averaged + _LIKE_THE_UNRECORDED * (name in informative)
        flag(np.isnan(empty[:, j]), f"missing {name}", f"with no {name!r}: {how}")
        if covariate.levels:
            values[:, j] = places_among(column, covariate.levels)
            new = column.notna().to_numpy() & np.isnan(values[:, j])
            which = listing(column[new].unique(), 4)
            flag(new, f"unseen {name}", f"with an unseen level of {name!r} ({which}): {averaged}")
        else:
            values[:, j] = as_numbers(column, "It held numbers when the model was fitted.")
            assert covariate.range
            low, high = covariate.range
            flag(
                (values[:, j] < low) | (values[:, j] > high),
                f"extreme {name}",
                f"with {name!r} outside the fitted range, {low:g} to {high:g}: "
                "predicted as if at its edge. Check the unit.",
            )
    names = [covariate.name for covariate in covariates]
    values = np.hstack([values, indicator_values(header.indicators, names, empty)])

    cluster = np.full(len(frame), np.nan)
    if header.cluster:
        if found := spelt[header.cluster]:
            cluster = places_among(cells.labels(found, True), header.clusters)
        flag(
            np.isnan(cluster),
            "new cluster",
            f"with a new or no cluster in {header.cluster!r}: its effect is drawn from the spread "
            "between clusters, which widens the intervals.",
        )
    warnings += cells.warnings()
    identifiers = None
    if column_name := find_name(header.id or "", frame.columns):
        identifiers = cells.values(column_name).map(label_of, na_action="ignore").astype(TEXT)
    clusters = np.nan_to_num(cluster, nan=-1).astype(int)
    return NewPatients(values, clusters, ["; ".join(n) for n in notes], identifiers)


def _as_in_the_run(header: ModelHeader, options: FileOptions, table: Table) -> FileOptions:
    """Add the run's missing codes and verbatim columns to the options for new patients."""
    codes = [code for code in header.missing if applies_to(code, table.frame.columns)]
    verbatim = (*options.as_written, *header.as_written)
    return options.model_copy(
        update={"missing": (*options.missing, *codes), "as_written": verbatim}
    )
