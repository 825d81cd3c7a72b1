"""From a table and its columns' roles to a cohort. Whatever is changed adds a warning."""

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from riaft_dist.data.cohort import Cohort
from riaft_dist.data.columns import Column, as_covariate, as_labels, tidy
from riaft_dist.data.outcome import read_events, read_times
from riaft_dist.data.reading import Table
from riaft_dist.errors import InputError, counted, flag, listing, suggestion
from riaft_dist.sampler.state import Array
from riaft_dist.settings import Settings

MIN_PATIENTS = 10
MAX_ARMS = 20
_ROLES = ("time", "event", "cluster", "treatment")


def prepare_cohort(table: Table, settings: Settings, warnings: list[str]) -> Cohort:
    roles = {role: name for role in _ROLES if (name := getattr(settings, role)) is not None}
    names = _covariate_names(list(table.frame.columns), roles, settings, warnings)
    columns = {role: tidy(table.frame[name], table.from_text) for role, name in roles.items()}
    usable = _usable_rows(columns, warnings)
    columns = {role: column[usable] for role, column in columns.items()}

    time = read_times(columns["time"], warnings)
    event = read_events(columns["event"], settings.event_value, warnings)
    absent = Column(np.zeros(time.size))
    cluster = _read_clusters(columns["cluster"], warnings) if "cluster" in roles else absent
    arm = _read_arms(columns["treatment"], event, warnings) if "treatment" in roles else absent
    covariates = _read_covariates(table, names, usable, settings, warnings)

    order = np.argsort(cluster.values, kind="stable")
    values = np.empty((time.size, len(covariates)))
    for j, covariate in enumerate(covariates.values()):
        values[:, j] = covariate.values[order]
    return Cohort(
        rows=np.flatnonzero(usable)[order],
        time=time[order],
        event=event[order],
        cluster=cluster.values[order].astype(np.int64),
        cluster_labels=cluster.levels,
        arm=arm.values[order].astype(np.int64),
        arm_labels=arm.levels,
        values=values,
        names=tuple(covariates),
        levels=tuple(covariate.levels for covariate in covariates.values()),
    )


def _covariate_names(
    available: list[str], roles: dict[str, str], settings: Settings, warnings: list[str]
) -> list[str]:
    """Check every column that the settings name, and list the covariates in the table's order."""
    named = list(roles.items())
    for option in ("covariates", "exclude", "categorical"):
        named += [(option, name) for name in getattr(settings, option) or ()]
    role_of: dict[str, str] = {}
    for option, name in named:
        if not name or name not in available:
            raise InputError(
                f"{flag(option)} names {name!r}, but there is no such column."
                f"{suggestion(name, available)} The columns are {listing(available, 30)}."
            )
        if option in ("exclude", "categorical"):
            continue
        if role_of.setdefault(name, option) != option:
            raise InputError(
                f"Column {name!r} is given as both {flag(role_of[name])} and {flag(option)}. "
                "Give each column one role."
            )
    if settings.covariates is None and "" in available:
        warnings.append(f"{counted(available.count(''), 'column')} without a name: left out.")
    wanted = set(available if settings.covariates is None else settings.covariates)
    wanted -= {"", *roles.values(), *settings.exclude}
    return [name for name in available if name in wanted]


def _usable_rows(columns: dict[str, pd.Series], warnings: list[str]) -> Array:
    """Only covariates are imputed: a row that lacks anything else is dropped."""
    usable = np.ones(len(columns["time"]), bool)
    for role, column in columns.items():
        lacking = usable & column.isna().to_numpy()
        if column.isna().all():
            raise InputError(f"Column {column.name!r} is empty. Check {flag(role)}.")
        if lacking.any():
            rows = ", ".join(str(row + 1) for row in np.flatnonzero(lacking)[:5])
            warnings.append(
                f"{counted(lacking.sum(), 'row')} with no {role} in {column.name!r}: dropped "
                f"(data row {rows}{', ...' if lacking.sum() > 5 else ''})."
            )
        usable &= ~lacking
    if usable.sum() < MIN_PATIENTS:
        raise InputError(
            f"Only {counted(usable.sum(), 'row')} can be used, and at least {MIN_PATIENTS} are "
            f"needed. Each needs a value in {listing(c.name for c in columns.values())}."
        )
    return usable


def _read_clusters(column: pd.Series, warnings: list[str]) -> Column:
    cluster = _read_labels(column, warnings)
    if len(cluster.levels) == len(column):
        raise InputError(
            f"Column {column.name!r} differs in every row, so it identifies patients. "
            "Name the hospital or site in --cluster, or give no --cluster."
        )
    if len(cluster.levels) == 1:
        warnings.append(f"{column.name!r} holds 1 cluster: the model has no random intercept.")
        return Column(cluster.values)
    return cluster


def _read_arms(column: pd.Series, event: Array, warnings: list[str]) -> Column:
    arm = _read_labels(column, warnings)
    if not 2 <= len(arm.levels) <= MAX_ARMS:
        raise InputError(
            f"Column {column.name!r} has {counted(len(arm.levels), 'arm')} "
            f"({listing(arm.levels, 4)}), and --treatment needs 2 to {MAX_ARMS}. "
            "Name another column, or group its values."
        )
    for index, label in enumerate(arm.levels):
        given = event[arm.values == index]
        if given.size < MIN_PATIENTS or not given.any():
            warnings.append(
                f"Arm {label!r} has {counted(given.size, 'patient')} and "
                f"{counted(given.sum(), 'event')}: its effects rest mostly on the prior."
            )
    return arm


def _read_labels(column: pd.Series, warnings: list[str]) -> Column:
    labelled = as_labels(column)
    _warn_of_lookalikes(str(column.name), labelled.levels, warnings)
    return labelled


def _warn_of_lookalikes(name: str, levels: tuple[str, ...], warnings: list[str]) -> None:
    labels = pd.Series(levels, dtype="str")
    plain = labels.str.normalize("NFKC").str.lower().str.replace(r"\s|\.$", "", regex=True)
    alike = labels[plain.duplicated(keep=False)]
    if len(alike):
        warnings.append(
            f"{name!r} has labels that look alike ({listing(alike)}): "
            "they are kept apart. Correct the data if they mean the same."
        )


def _read_covariates(
    table: Table, names: list[str], usable: Array, settings: Settings, warnings: list[str]
) -> dict[str, Column]:
    covariates, constant, retyped, gaps = {}, [], [], []
    for name in names:
        column = tidy(table.frame[name], table.from_text)[usable]
        covariate = as_covariate(column, name in settings.categorical)
        observed = covariate.values[~np.isnan(covariate.values)]
        distinct = np.unique(observed)
        if distinct.size < 2:
            constant.append(name)
            continue
        covariates[name] = covariate
        _warn_of_lookalikes(name, covariate.levels, warnings)
        if not (covariate.levels or table.from_text or is_numeric_dtype(column)):
            retyped.append(name)
        if observed.size < len(column):
            gaps.append(f"{len(column) - observed.size:,} in {name!r}")
        if distinct.size == len(column) and np.median(np.diff(distinct)) == 1:
            warnings.append(
                f"{name!r} looks like a row number or an identifier, yet is used as a covariate. "
                "If it is one, leave it out with --exclude."
            )
    if constant:
        which = listing(constant, len(constant))
        warnings.append(f"{counted(len(constant), 'column')} constant or empty: dropped ({which}).")
    if retyped:
        warnings.append(
            f"{counted(len(retyped), 'text column')} read as numbers ({listing(retyped)}). "
            "Name codes in --categorical."
        )
    if gaps:
        warnings.append(f"Missing values are imputed: {', '.join(gaps)}.")
    return covariates
