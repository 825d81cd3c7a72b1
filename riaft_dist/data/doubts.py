"""Warnings of what can be analysed, but would spoil the analysis."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from riaft_dist.base.errors import counted, listing
from riaft_dist.base.outcome import Outcome
from riaft_dist.base.settings import Settings
from riaft_dist.base.types import Array
from riaft_dist.data.cohort import Cohort
from riaft_dist.data.columns import label_key

_TINY_ARM = 10
_MANY_LEVELS = 25
_FEWEST_TO_JUDGE = 10
_IDENTIFIER = (
    r"(u?subj(ect)?|pat(ient)?|pt|record|case|participant)?[ ._]?(id|no|nr|number)|mrn|patient"
)
_CODES = (-9999, -999, -99, -9, -1, 99, 888, 999, 8888, 9999, 99999)
_SAMPLE = 20_000  # patients are enough to show a leak


def doubts(cohort: Cohort, settings: Settings) -> Iterator[str]:
    """Yield a warning for each label, arm or covariate that looks wrong."""
    yield from _lookalikes(settings.cluster, cohort.cluster_labels)
    yield from _lookalikes(settings.treatment, cohort.arm_labels)
    yield from _of_arms(cohort, settings)
    some = np.linspace(0, cohort.size - 1, min(cohort.size, _SAMPLE)).astype(int)
    for name, levels, values in zip(cohort.names, cohort.levels, cohort.values.T, strict=True):
        yield from _lookalikes(name, levels)
        if name not in settings.categorical:
            yield from _of_values(name, levels, values[~np.isnan(values)], cohort.size)
        if (gaps := np.isnan(values).mean()) > 0.5:
            yield (
                f"{name!r} is nearly empty ({gaps:.0%} missing): most of its values would be "
                "imputed. Consider --exclude."
            )
        if leak := _leak(values[some], bool(levels), cohort.outcome.among(some)):
            yield (
                f"{name!r} {leak}, so it may leak the outcome. If it was recorded after "
                "baseline, leave it out with --exclude."
            )


def _lookalikes(name: str | None, levels: tuple[str, ...]) -> Iterator[str]:
    labels = pd.Series(levels, dtype="str")
    bare = labels.str.normalize("NFKC").str.replace(r"\s|\.$", "", regex=True).map(label_key)
    if len(alike := labels[bare.duplicated(keep=False)]):
        yield (
            f"{name!r} has labels that look alike ({listing(alike)}): "
            "they are kept apart. Correct the data if they mean the same."
        )


def _of_arms(cohort: Cohort, settings: Settings) -> Iterator[str]:
    for label, given in zip(cohort.arm_labels, cohort.outcomes_by_arm(), strict=False):
        if given.size < _TINY_ARM or not given.n_events:
            yield (
                f"Arm {label!r} has {counted(given.size, 'patient')} and "
                f"{counted(given.n_events, 'event')}: its effects rest mostly on the prior."
            )
    mixed = (np.diff(cohort.cluster) == 0) & (np.diff(cohort.arm) != 0)
    if cohort.arm_labels and cohort.cluster_labels and not mixed.any():
        yield (
            f"The treatment {settings.treatment!r} is fixed by the cluster {settings.cluster!r}: "
            f"arms are compared only between the {len(cohort.cluster_labels):,} clusters, so "
            "intervals are wide, and whatever else differs between clusters confounds the effects."
        )


def _of_values(name: str, levels: tuple[str, ...], seen: Array, size: int) -> Iterator[str]:
    distinct = np.unique(seen)
    named = re.fullmatch(_IDENTIFIER, name, re.IGNORECASE) and distinct.size > size / 10
    whole = not levels and (distinct % 1 == 0).all()
    if (named and (whole or levels)) or (
        whole and distinct.size == size and np.median(np.diff(distinct)) == 1
    ):
        repeats = ""
        if distinct.size < seen.size:
            repeats = " Its values repeat, but each patient needs one row."
        yield (
            f"{name!r} looks like a row number or an identifier, yet is used as a covariate. "
            f"If it is one, leave it out with --exclude.{repeats}"
        )
    elif len(levels) > _MANY_LEVELS:
        yield (
            f"{name!r} has {len(levels)} labels ({listing(levels, 3)}), each taken as a category. "
            "If it is free text or numbers with units, correct it or give --exclude."
        )
    elif not levels:
        suspect = np.isin(distinct, _CODES) & ((distinct < 0) | (distinct == distinct[-1]))
        rest = distinct[~suspect]
        for code in distinct[suspect] if rest.size > 1 else ():
            if code > 2 * rest[-1] > 0 or (code < 0 <= rest[0] and (code < -1 or rest[-1] > 9)):
                yield (
                    f"{name!r} has {code:g} in {counted((seen == code).sum(), 'row')}, far from "
                    f"its other values. If that means missing, give --missing {name}={code:g}."
                )


def _leak(values: Array, categorical: bool, outcome: Outcome) -> str:
    """Say what the column gives away of the outcome almost without error, or nothing."""
    event = outcome.event
    seen, rarer = ~np.isnan(values), min(event.sum(), (~event).sum())
    if rarer >= _FEWEST_TO_JUDGE:
        errors = [min((seen != event).sum(), (seen == event).sum())]
        _, groups = np.unique(values, return_inverse=True)
        deaths, sizes = np.bincount(groups, event), np.bincount(groups)
        if categorical and sizes.size <= rarer / 3:
            errors.append(np.minimum(deaths, sizes - deaths).sum())
        elif not categorical:  # the best threshold, with the gaps above it
            below = np.cumsum(2 * deaths - sizes)
            errors += [((~event).sum() + below).min(), (event.sum() - below).min()]
        if min(errors) <= 0.05 * rarer:
            return "tells who had the event"
    for among in (seen, seen & event) if not categorical else ():
        ranks = pd.DataFrame({"value": values[among], "time": outcome.time[among]}).rank()
        if len(ranks) >= 2 * _FEWEST_TO_JUDGE and abs(ranks.corr().to_numpy()[0, 1]) > 0.97:
            return "is ordered like the time"
    return ""
