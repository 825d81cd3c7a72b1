"""New patients whose outcomes are known, and their predicted risks under the arms that they got."""

from dataclasses import replace

import numpy as np

from riaft_dist.base.errors import InputError, counted, flag, listing
from riaft_dist.base.settings import Settings
from riaft_dist.base.types import Array
from riaft_dist.data.parsing.cells import Cells
from riaft_dist.data.parsing.columns import Column, as_labels, places_among
from riaft_dist.data.preparation import Prepared, prepare_cohort
from riaft_dist.data.reading.source import Source
from riaft_dist.data.table import find_name
from riaft_dist.prediction.forecaster import Forecaster
from riaft_dist.prediction.model import Model
from riaft_dist.prediction.new_patients import NewPatients, patients_in
from riaft_dist.survival.scales import EVENT_FREE

_UNKNOWN_CLUSTER = "(missing)"


def read_known(
    model: Model, source: Source, settings: Settings, warnings: list[str]
) -> tuple[Prepared, NewPatients]:
    """Read the patients, in the order of the file.

    The cohort has their arms by the model's labels, and their clusters by their own. There may be
    just one of either.
    """
    header = model.header.model_copy(
        update={"cluster": settings.cluster if model.header.cluster else None}
    )
    for_outcome = {"cluster": None, "treatment": None, "covariates": ()}
    prepared = prepare_cohort(source, settings.model_copy(update=for_outcome), warnings)
    cohort = prepared.cohort
    table = prepared.table
    table = replace(table, frame=table.frame.loc[cohort.rows])
    cells = Cells(table, settings)
    patients = patients_in(header, table, settings, warnings)

    if not (name := find_name(settings.treatment or "", table.frame.columns)):
        raise InputError(
            "Each patient is evaluated under the arm that they were given, so "
            f"{flag('treatment')} must name their column. "
            f"The model's arms are {listing(header.arms)}."
        )
    column = cells.labels(name, True)
    arm = places_among(column, header.arms)
    if (other := np.isnan(arm)).any():
        found = listing(column[other].astype(object).fillna("").unique(), 4)
        raise InputError(
            f"Column {name!r} has {found} in {counted(other.sum(), 'row')}, but the model knows "
            f"only {listing(header.arms)}. Choose the rows with those by --where."
        )
    cluster = Column(np.zeros(cohort.size))
    if shared := find_name(settings.cluster or "", table.frame.columns):
        cluster = as_labels(cells.labels(shared, True))
    if np.isnan(cluster.values).any():
        codes = np.nan_to_num(cluster.values, nan=len(cluster.levels))
        cluster = Column(codes, (*cluster.levels, _UNKNOWN_CLUSTER))
    cohort = replace(
        cohort,
        arm=arm.astype(int),
        arm_labels=tuple(header.arms),
        cluster=cluster.values.astype(int),
        cluster_labels=cluster.levels,
        values=patients.values,
        names=tuple(covariate.name for covariate in header.covariates),
        levels=tuple(tuple(covariate.levels) for covariate in header.covariates),
    )
    named = prepared.settings.model_copy(update={"treatment": name, "cluster": shared})
    return prepared._replace(cohort=cohort, settings=named), patients


def own_risks(model: Model, patients: NewPatients, arm: Array, horizon: float) -> Array:
    """Predict each patient's probability of an event by the horizon, under the arm that they got.

    Parameters
    ----------
    model : Model
    patients : NewPatients
    arm : (patients,) array of int
    horizon : float

    Returns
    -------
    (patients,) array
        The posterior mean of 1 - S(horizon).
    """
    risks = np.empty(arm.size)
    for rows, distributions in Forecaster.of(model).by_block(patients.values, patients.cluster):
        for index, distribution in enumerate(distributions):
            given = np.flatnonzero(arm[rows] == index)
            survival = distribution.among(given, np.s_[:]).on_scales(horizon)[EVENT_FREE]
            risks[rows.start + given] = 1 - survival.mean(axis=1, dtype=float)
    return risks
