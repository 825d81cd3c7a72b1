"""Reading the population of --target: other patients, with the cohort's covariates."""

from dataclasses import replace

import numpy as np

from riaft_dist.base.errors import InputError, counted, listing
from riaft_dist.base.option_types import GivenTable
from riaft_dist.base.settings import Settings
from riaft_dist.data.cohort import Cohort, Target
from riaft_dist.data.parsing.cells import Cells
from riaft_dist.data.parsing.columns import as_numbers, places_among
from riaft_dist.data.parsing.excluded_rows import MIN_PATIENTS, non_empty_rows
from riaft_dist.data.parsing.missing_values import applies_to
from riaft_dist.data.parsing.weights import read_weights
from riaft_dist.data.reading.source import read_table
from riaft_dist.data.table import find_name


def read_target(cohort: Cohort, settings: Settings, warnings: list[str]) -> Target:
    """Read the target's patients as the cohort's were. Every message says that it is of them."""
    said: list[str] = []
    try:
        target = _read(cohort, settings, said)
    except InputError as error:
        raise InputError(f"In --target: {error}") from None
    warnings += [f"In --target: {text}" for text in said]
    return target


def _read(cohort: Cohort, settings: Settings, warnings: list[str]) -> Target:
    source = settings.target.frame if isinstance(settings.target, GivenTable) else settings.target
    assert source is not None
    table = read_table(source, settings.model_copy(update={"sheet": None}), cohort.names)
    warnings += table.warnings
    table = replace(table, frame=table.frame[non_empty_rows(table, warnings)])
    available = table.frame.columns
    codes = tuple(code for code in settings.missing if applies_to(code, available))
    cells = Cells(table, settings.model_copy(update={"missing": codes}))
    size = len(table.frame)
    if size < MIN_PATIENTS:
        raise InputError(f"There are {counted(size, 'row')}, and {MIN_PATIENTS} are needed.")

    values = np.full((size, len(cohort.names)), np.nan)
    unlike: dict[str, np.ndarray] = {}
    for j, (name, levels) in enumerate(zip(cohort.names, cohort.levels, strict=True)):
        if not (found := find_name(name, available)):
            continue
        if levels:
            column = cells.labels(found)
            values[:, j] = places_among(column, levels)
            unlike[name] = column.notna().to_numpy() & np.isnan(values[:, j])
        else:
            own = values[:, j] = as_numbers(cells.numbers(found), "It holds numbers in the data.")
            low, high = np.nanmin(cohort.values[:, j]), np.nanmax(cohort.values[:, j])
            margin = np.nanstd(cohort.values[:, j]) / 4  # any other sample has further extremes
            unlike[name] = (own < low - margin) | (own > high + margin)
    absent = [n for n, own in zip(cohort.names, values.T, strict=True) if np.isnan(own).all()]
    if len(absent) == len(cohort.names):
        raise InputError(
            f"No column has values of the data's covariates, which are {listing(cohort.names)}. "
            "Name and code them alike."
        )
    if absent:
        warnings.append(
            f"There is no usable value of {listing(absent)}. The target's patients are taken to be "
            "like ours in that, given their other covariates."
        )

    cluster = np.full(size, np.nan)
    if cohort.cluster_labels and (found := find_name(str(settings.cluster), available)):
        cluster = places_among(cells.labels(found, True), cohort.cluster_labels)
        if unknown := int(np.isnan(cluster).sum()):
            warnings.append(
                f"{counted(unknown, 'patient')} with a new or no cluster in {found!r}: taken as "
                "if treated in our clusters."
            )
    weights = np.ones(size)
    if found := find_name(settings.weights or "", available):
        weights = read_weights(cells.numbers(found, essential=True))
        warnings.append(f"The rows are weighted by {found!r}, as the data's are.")
    warnings += cells.warnings()
    unlike = {name: rows for name, rows in unlike.items() if rows.any()}
    return Target(values, np.nan_to_num(cluster, nan=-1).astype(int), weights, unlike)
