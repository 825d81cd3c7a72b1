"""Warnings of what can be analysed, but would spoil the analysis."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from riaft_dist.base.errors import ALERT, as_command, counted, listing
from riaft_dist.base.settings import Settings
from riaft_dist.base.text import TEXT
from riaft_dist.base.types import Array
from riaft_dist.data.cohort import Cohort
from riaft_dist.data.columns import label_key
from riaft_dist.data.repeats import IDENTIFIER
from riaft_dist.data.roles import MAX_ARMS
from riaft_dist.survival.outcome import Outcome

_TINY_ARM = 10
_MANY_LEVELS = 25
_FEWEST_TO_JUDGE = 10
_CODES = (
    *(9, 88, 97, 98, 99, 99.9, 99.99, 777, 888, 997, 998, 999, 999.9, 999.99),
    *(7777, 8888, 9997, 9998, 9999, 9999.9, 9999.99, 88888, 99998, 99999, 999999, 9999999),
)
_FAR, _FAR_IF_HEAPED = 20, 4  # times the next longest time
_SAMPLE = 20_000
_GOOD_EVENTS = (
    r"\b(recover|discharg|remission|remit|heal(ed|ing|s)?\b|cured?\b|resol[uv]|respon[sd]|pregnan"
    r"|concei|conception|live ?birth|extubat|wean|engraft|clear(ed|ance)|improv|success|relief"
    r"|return\w* to work|genes(en|ung)|entlass|gu[eé]ri)"
)
_BAD_EVENTS = (
    r"\b(no|not|non\w*|un\w+ed|loss|lost|end|fail\w*|relaps\w*|recur\w*|progress\w*|readmi\w*"
    r"|dea(d|th)s?|died|mortality|expired)\b"
)


def doubts(cohort: Cohort, settings: Settings) -> Iterator[str]:
    """Yield a warning for each label, arm or covariate that looks wrong."""
    yield from _lookalikes(settings.cluster, cohort.cluster_labels)
    yield from _lookalikes(settings.treatment, cohort.arm_labels)
    yield from _of_arms(cohort, settings)
    for name, levels, column in zip(cohort.names, cohort.levels, cohort.values.T, strict=True):
        values = np.ascontiguousarray(column)
        yield from _lookalikes(name, levels)
        if name not in settings.categorical:
            yield from _of_values(name, levels, values, cohort.size)
        if (gaps := np.isnan(values).mean()) > 0.5:
            yield (
                f"{name!r} is nearly empty ({gaps:.0%} missing): most of its values would be "
                "imputed. Consider --exclude."
            )
        if cohort.arm_labels and _tells_entry(values, cohort.outcome.entry):
            yield (
                f"{name!r} all but tells the time of entry. Nobody with a high value is seen early "
                "on, so their curves there are extrapolated. The time scale already allows for "
                "it: leave it out with --exclude."
            )
        if cohort.arm_labels and _tells_arm(values, cohort.arm):
            yield (
                f"{name!r} tells each patient's arm, so the arms cannot be compared among like "
                "patients. If it repeats the treatment, leave it out with --exclude."
            )
    yield from _of_times(cohort.outcome, settings)
    yield from _of_good_events(settings)


def _of_good_events(settings: Settings) -> Iterator[str]:
    """Hint at --event-is good, where the event's label, or else its column, is named like one."""
    for name in filter(None, [settings.event_value, settings.event]):
        words = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", name).lower()
        if settings.event_is or re.search(_BAD_EVENTS, words):
            return
        if re.search(_GOOD_EVENTS, words):
            yield (
                f"The event, {name!r}, sounds like one that patients hope for, but the findings "
                "take it as one to avoid. Give --event-is good, or else --event-is bad."
            )
            return


def _tells_entry(values: Array, entry: Array | None) -> bool:
    if entry is None:
        return False
    seen = ~np.isnan(values)
    varies = np.ptp(entry[seen]) > 0 and np.ptp(values[seen]) > 0
    return bool(varies and abs(np.corrcoef(values[seen], entry[seen])[0, 1]) > 0.95)


def _tells_arm(values: Array, arm: Array) -> bool:
    some = np.s_[:: values.size // _SAMPLE + 1]
    codes, distinct = pd.factorize(values[some])
    if codes.min() < 0 or len(distinct) > min(MAX_ARMS, codes.size / 10):
        return False
    return np.unique(codes * MAX_ARMS + arm[some]).size == len(distinct)


def _of_times(outcome: Outcome, settings: Settings) -> Iterator[str]:
    distinct, counts = np.unique(outcome.time, return_counts=True)
    suspect = _is_code(distinct) & (distinct > 9)
    suspect[-1] |= distinct.size > _FEWEST_TO_JUDGE and distinct[-1] > distinct[-2] * (
        _FAR_IF_HEAPED if counts[-1] > 1 else _FAR
    )
    if not settings.time or suspect.all():
        return
    longest, usual = distinct[~suspect][-1], counts[~suspect][:-1].max(initial=1)
    for code, count in zip(distinct[suspect], counts[suspect], strict=True):
        nearby = counts[~suspect & (distinct > code / 2) & (distinct < longest)].max(initial=1)
        if code > (1.2 if count > 2 else 2) * longest or count >= max(5, 3 * nearby):
            yield (
                f"{ALERT}{settings.time!r} has {code:.10g} in {counted(count, 'row')}, and its "
                f"longest other time is {longest:g}. If that is a code for an unknown time, give "
                f"{as_command('--missing', f'{settings.time}={code:.10g}')}."
            )
    unfollowed = (outcome.time == outcome.zero)[~outcome.ended]
    if unfollowed.sum() >= _FEWEST_TO_JUDGE and unfollowed.mean() > 0.5:
        yield (
            f"{ALERT}{unfollowed.sum():,} of {unfollowed.size:,} censored patients have 0 in "
            f"{settings.time!r}, which is as if they were dropped. They need the time of their "
            "last contact there."
        )
    last = outcome.time == distinct[-1]
    heaped = counts[-1] >= max(_FEWEST_TO_JUDGE, 0.05 * outcome.size, 3 * usual)
    if heaped and not suspect[-1] and outcome.event[last].mean() > 0.9 and not outcome.event.all():
        yield (
            f"{ALERT}{counted(outcome.event[last].sum(), 'patient')} have the event at the very "
            f"last time, {distinct[-1]:g}, where one expects the end of follow-up. If "
            f"{settings.event!r} is coded the other way round, correct --event-value."
        )


def _is_code(values: Array) -> Array:
    return np.isin(np.abs(values), _CODES) | np.isin(values, (-1, -7, -8))


def _lookalikes(name: str | None, levels: tuple[str, ...]) -> Iterator[str]:
    if len(levels) < 2:
        return
    labels = pd.Series(levels, dtype=TEXT)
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
    comparing = [
        cohort.cluster_labels[k]
        for k in np.unique(cohort.cluster[1:][mixed])
        if cohort.cluster_labels
    ]
    if 0 < len(comparing) <= (1 if len(cohort.cluster_labels) < 10 else 2):
        yield (
            f"Only {counted(len(comparing), 'cluster')} of {len(cohort.cluster_labels):,} in "
            f"{settings.cluster!r} compares the arms ({listing(comparing)}). Each of the others "
            "has one arm, so the effects rest on that comparison, and on the clusters being alike."
        )


def _of_values(name: str, levels: tuple[str, ...], values: Array, size: int) -> Iterator[str]:
    distinct = np.arange(len(levels)) if levels else np.unique(values[~np.isnan(values)])
    named = re.fullmatch(IDENTIFIER, name, re.IGNORECASE) and distinct.size > size / 10
    whole = not levels and (distinct % 1 == 0).all()
    if (named and (whole or levels)) or (
        whole and distinct.size == size and np.median(np.diff(distinct)) == 1
    ):
        yield (
            f"{name!r} looks like a row number or an identifier, yet is used as a covariate. "
            "If it is one, name it in --id or --exclude."
        )
    elif len(levels) > _MANY_LEVELS:
        yield (
            f"{name!r} has {len(levels)} labels ({listing(levels, 3)}), each taken as a category. "
            "If it is free text or numbers with units, correct it or give --exclude."
        )
    elif not levels:
        coded = _is_code(distinct)
        rest = distinct[~coded]
        for code in distinct[coded] if rest.size > 1 else ():
            far = code > 2 * rest[-1] > 0
            if code == 9:  # only beside a short scale, and not as the thin tail of a count
                short = whole and rest[-1] <= 5 and (np.diff(rest) == 1).all()
                far = short and (far or (values == code).sum() > 2)
            if far or (code < 0 <= rest[0] and (code < -1 or rest[-1] > 9)):
                yield (
                    f"{name!r} has {code:g} in {counted((values == code).sum(), 'row')}, far from "
                    f"its other values. If that means missing, give "
                    f"{as_command('--missing', f'{name}={code:g}')}."
                )
