"""Tables with several rows for a patient. Every column is looked at, also one that is excluded."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from riaft_dist.base.errors import ALERT, InputError, as_command, counted, listing
from riaft_dist.base.settings import Settings
from riaft_dist.base.types import Array
from riaft_dist.data.columns import as_labels, describe_cells, loose_numbers, tidy
from riaft_dist.data.roles import roles_of
from riaft_dist.data.table import Table
from riaft_dist.data.twins import find_twins

_PERSON = r"u?subj(ect)?|pat(ient|iente|ienten)?|pt|p|record|case|participant|person|member|study"
_NUMBER = r"id|identifier|no|nr|num|number|code|key|barcode|uuid"
IDENTIFIER = (
    rf"(?!study.?id$)(\w+[ ._])?(({_PERSON})[ ._]?(submitter.)?({_NUMBER})|mrn|patient|subject"
    rf"|participant)|id|no|nr|number|eid"
)
_ENDPOINT = r"param(cd|n|eter)?|end.?point\w*|e(vent)?.?type|outcome.?(type|name)|redcap_event_name"
_LOOKED_AT = 5000  # rows, for what no name points to
_FEWEST = 10
_ONE_ROW = (
    "Keep one row for each patient: the last one's time and event, with the first one's "
    "covariates, since those must be known at the start."
)


class _Rows(NamedTuple):
    frame: pd.DataFrame  # tidied, of the rows that are analysed
    settings: Settings
    time: Array


def check_one_row_each(
    table: Table, usable: Array, time: Array, settings: Settings, warnings: list[str]
) -> None:
    """Refuse what is surely several rows for a patient, and warn of what may be."""
    frame = table.frame.loc[usable, table.frame.columns != ""]
    named = [name for name in frame.columns if re.fullmatch(IDENTIFIER, name, re.IGNORECASE)]
    named = [settings.id] if settings.id else named
    repeating = [name for name in named if frame[name].duplicated().any()]
    kept = np.arange(len(frame)) < _LOOKED_AT
    for name in repeating:  # all rows of the first patients that have several
        twice = frame[name][frame[name].duplicated()]
        kept |= frame[name].isin(twice.iloc[: _LOOKED_AT // 5].iloc[: twice.nunique()]).to_numpy()
    some = {name: tidy(frame[name][kept], table.kind != "typed") for name in frame}
    rows = _Rows(pd.DataFrame(some), settings, time[kept])

    if settings.id and not repeating:
        return _check_endpoint(rows, None)
    for name in [*repeating, *([] if settings.id else _unnamed_identifiers(rows, named))]:
        if _check_identifier(rows, name, name in named, frame[name], warnings):
            return None
    _check_endpoint(rows, None)
    _check_intervals(rows, None, "")
    return warnings.extend(_repeated_patients(rows))


def _check_identifier(
    rows: _Rows, name: str, named: bool, whole: pd.Series, warnings: list[str]
) -> bool:
    """Judge a column that repeats. Return whether it identifies the patients."""
    settings, column = rows.settings, rows.frame[name]
    patient = _groups(rows, name)
    if not (again := pd.Series(patient).duplicated().to_numpy()).any():
        return False
    count = whole.nunique()
    _check_intervals(rows, patient, f" of {count:,} patients in {name!r}")
    alike = _steady_share(rows, patient, name) >= (0.3 if named else 0.6)
    if name != settings.id and not ((alike or named) and column.nunique() >= _FEWEST):
        return False
    if name not in (settings.id, settings.cluster) and not alike:
        if column.nunique() > len(column) / 3:
            warnings.append(
                f"{name!r} looks like an identifier. Its values repeat, though in rows that "
                "differ: check that each patient has one row."
            )
        return False
    if name != settings.cluster:
        _check_endpoint(rows, name)
    by = next(_separators(rows, patient), None)
    endpoints = by is not None and re.fullmatch(_ENDPOINT, by, re.IGNORECASE)
    if (name == settings.cluster and not endpoints) or not (named or by):
        return name == settings.cluster
    found = f"{name!r} repeats ({describe_cells(column, again)})"
    remedy = "Keep one row for each patient."
    if by:
        remedy = f"The rows differ in {by!r}: choose one kind, as in {_where(rows, by)}."
    if not endpoints and not settings.cluster:
        remedy += (
            " If they are like parts of a patient, such as two eyes, give "
            f"{as_command('--cluster', name)}."
        )
    if name == settings.id and name != settings.cluster:
        raise InputError(f"The identifier {found}, but each patient needs one row. {remedy}")
    warnings.append(
        f"{ALERT}{found}, so {counted(len(whole), 'row')} may be only {count:,} patients, whose "
        f"outcomes would be counted more than once. {remedy}"
    )
    return True


def _groups(rows: _Rows, name: str) -> Array:
    """Number the patients. Sites may each count their own from 1, and a gap is nobody else."""
    frame, cluster = rows.frame, rows.settings.cluster
    codes = pd.factorize(frame[name])[0]
    codes = np.where(codes < 0, -1 - np.arange(codes.size), codes)
    if cluster and cluster != name:
        codes = codes * (len(frame) + 1) + pd.factorize(frame[cluster])[0]
    return pd.factorize(codes)[0]


def _others(rows: _Rows) -> list[str]:
    """List the columns that vary, and are not the outcome."""
    outcome = {
        n
        for role, n in roles_of(rows.settings).items()
        if role not in ("treatment", "id", "cluster")
    }
    return [n for n in rows.frame.columns if n not in outcome and rows.frame[n].nunique() > 1]


def _steady_share(rows: _Rows, patient: Array, name: str) -> float:
    """Give the share of the other columns that keep their value within a patient."""
    order = np.argsort(patient, kind="stable")
    same, steady = np.diff(patient[order]) == 0, []
    for other in _others(rows):
        codes = pd.factorize(rows.frame[other])[0][order]
        if other not in (name, rows.settings.cluster):
            kept = (np.diff(codes) == 0) | (codes[1:] < 0) | (codes[:-1] < 0)
            steady.append(kept[same].mean() >= 0.95)
    return float(np.mean(steady)) if steady else 1.0


def _unnamed_identifiers(rows: _Rows, named: list[str]) -> Iterator[str]:
    for name in _others(rows):
        column = rows.frame[name]
        if name not in named and len(column) / 12 <= column.nunique() <= 0.9 * len(column):
            numbers = loose_numbers(column)
            if column.notna().all() and not (numbers % 1 > 0).any():
                yield name


def _separators(rows: _Rows, patient: Array) -> Iterator[str]:
    """Find the columns of a few labels that tell a patient's rows apart, endpoints first."""
    most = np.bincount(patient).max()
    for name in sorted(_others(rows), key=lambda n: not re.fullmatch(_ENDPOINT, n, re.IGNORECASE)):
        codes, levels = pd.factorize(rows.frame[name])
        apart = np.unique(patient * len(levels) + codes).size == patient.size
        if (
            apart
            and codes.min() >= 0
            and len(levels) <= most + 1
            and 2 * np.bincount(codes).max() > patient.max()
        ):
            yield name


def _where(rows: _Rows, name: str) -> str:
    levels = as_labels(rows.frame[name]).levels
    return f"{as_command('--where', f'{name}={levels[0]}')} (it has {listing(levels)})"


def _check_endpoint(rows: _Rows, identifier: str | None) -> None:
    """Refuse a table that stacks several endpoints, as CDISC's do."""
    names = [name for name in _others(rows) if name.upper() in ("PARAMCD", "PARAM")]
    if identifier:
        apart = _separators(rows, _groups(rows, identifier))
        names += [name for name in apart if re.fullmatch(_ENDPOINT, name, re.IGNORECASE)]
    if names and (identifier or not rows.settings.cluster or _is_site(rows)):
        by = max(names, key=lambda name: name.upper() == "PARAMCD")
        who = f"Each patient in {identifier!r} has" if identifier else "The table has"
        raise InputError(
            f"{who} rows for several endpoints, told apart by {by!r}. They cannot be analysed "
            f"as one outcome. Choose one, as in {_where(rows, by)}."
        )


def _is_site(rows: _Rows) -> bool:
    return not re.fullmatch(IDENTIFIER, rows.settings.cluster or "", re.IGNORECASE)


def _check_intervals(rows: _Rows, patient: Array | None, whose: str) -> None:
    """Refuse rows of which each begins where the patient's last one ended.

    Without an identifier, the rows are taken in their order.
    """
    settings, time = rows.settings, rows.time
    order, follows = np.arange(time.size), np.ones(time.size - 1, bool)
    if patient is not None:
        order = np.lexsort((time, patient))
        follows = np.diff(patient[order]) == 0
    for name in [*filter(None, [settings.entry]), *_others(rows)] if settings.time else ():
        if np.isnan(loose_numbers(rows.frame[name].head(1))).any():
            continue
        start = loose_numbers(rows.frame[name])[order]
        if not (start <= time[order]).all() or (start == time[order]).mean() > 0.1:
            continue
        later = follows & (start[1:] > np.min(start))
        joined = later & np.isin((start[1:] - time[order][:-1]).round(6), (0, 1))
        if joined.sum() >= _FEWEST / 2 and joined.sum() >= 0.9 * later.sum():
            raise InputError(
                f"These are start-stop rows{whose}: {name!r} takes up where {settings.time!r} "
                f"left off in {counted(joined.sum(), 'row')}. Each would be taken for a patient. "
                + _ONE_ROW
            )


def _repeated_patients(rows: _Rows) -> Iterator[str]:
    """Warn where many rows have a twin, though rows this varied would rarely agree."""
    frame, cluster = rows.frame, rows.settings.cluster
    if cluster and frame[cluster].nunique() > len(frame) / 12:
        return
    codes = {name: pd.factorize(frame[name], sort=True)[0] for name in _others(rows)}
    if (twins := find_twins(codes, pd.factorize(rows.time)[0])) is None:
        return
    apart = f", but for {listing(twins.apart)}" if twins.apart else ""
    remedy = "Keep one row for each patient, and name their identifier in --id."
    if few := [name for name in twins.apart if codes[name].max() < _FEWEST]:
        remedy = f"Choose one kind of row, as in {_where(rows, few[0])}."
    yield (
        f"{ALERT}{twins.share:.0%} of the rows have the covariates of another{apart}. If those "
        f"are one patient's rows, their outcomes are counted more than once. {remedy}"
    )
