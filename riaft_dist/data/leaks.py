"""Covariates that give away the outcome, or are a second outcome."""

import re
from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import gammaln

from riaft_dist.base.errors import ALERT, as_command, listing
from riaft_dist.base.types import Array
from riaft_dist.data.cohort import Cohort
from riaft_dist.data.columns import loose_numbers
from riaft_dist.survival.outcome import Outcome

_SAMPLE = 20_000  # patients are enough to show a leak
_FEWEST_TO_JUDGE = 10
_MOST_PAIRED = 300  # columns
_UNITS = np.array([7, 12, 24, 30, 30.4375, 52.18, 365, 365.25, 4.348])  # between units of time
_ENDPOINT = (
    r"(os|dfs|pfs|rfs|efs|dss|css|pfi|dfi|dmfs|ttp)"
    r"[ ._]?(time|months?|days?|years?|status|event|cnsr)"
    r"|days.to.(death|last.(follow.?up|contact)|recurrence|progression)|vital.status|cause.of.death"
)


def leaks(cohort: Cohort, unused: pd.DataFrame) -> Iterator[str]:
    """Yield the warnings. `unused` holds the columns without a role, by their data rows.

    A second time is sought among those too, so that excluding it does not hide its status.
    """
    some = cohort.among(np.linspace(0, cohort.size - 1, min(cohort.size, _SAMPLE)).astype(int))
    columns, outcome = dict(zip(some.names, some.values.T, strict=True)), some.outcome
    times = [outcome.time]
    if outcome.entry is not None:  # a baseline value may well follow the entry
        outcome = outcome.since(outcome.entry)
        times.append(outcome.time)
    numbers = {
        name: columns[name] for name, own in zip(some.names, some.levels, strict=True) if not own
    }
    numbers |= {str(name): loose_numbers(column.loc[some.rows]) for name, column in unused.items()}
    second: list[str] = []
    for (name, values), time in product(numbers.items(), times):
        if (differs := _where_it_differs(values, time)) is not None:
            second += [name, *(other for other in columns if _marks(columns[other], differs))]
    second += _time_between(numbers, outcome.time)
    second += [name for name in columns if re.fullmatch(_ENDPOINT, name, re.IGNORECASE)]
    for name, levels in zip(some.names, some.levels, strict=True):
        if leak := _leak(columns[name], bool(levels), outcome):
            second = [other for other in second if other != name or len(set(second)) > 1]
            if name not in second:
                yield (
                    f"{ALERT}{name!r} {leak}, so it may leak the outcome. If it was recorded "
                    "after baseline, leave it out with --exclude."
                )
        elif _tied_to_events(columns[name], outcome) or _seen_in_time(columns[name], outcome.time):
            second.append(name)
    if found := [name for name in columns if name in second]:
        yield (
            f"{ALERT}{listing(found, 20)} {'look' if len(found) > 1 else 'looks'} like a second "
            "outcome, tied to the time or the event. What was not known at the start leaks the "
            f"outcome: leave it out with {as_command('--exclude', ','.join(found))}."
        )


def _where_it_differs(values: Array, time: Array) -> Array | None:
    """Tell whose value is not their time, if many a value is, in some unit. Otherwise give None."""
    seen = values > 0
    if seen.sum() < 2 * _FEWEST_TO_JUDGE or np.unique(values[seen]).size < _FEWEST_TO_JUDGE:
        return None
    own, times = values[seen], time[seen]
    others, precision = np.random.default_rng(0).permutation(times), _precision(own)
    for unit in (1, *_UNITS, *1 / _UNITS):
        slack = 0 if unit == 1 else max(precision, _precision(times) * unit)
        tolerance = max(slack, precision / 100) + 0.002 * own * (unit != 1)
        equal = np.abs(own - unit * times) <= tolerance
        if equal.mean() >= 0.2 + 3 * (np.abs(own - unit * others) <= tolerance).mean():
            differs = np.zeros(values.size, bool)
            differs[seen] = own < unit * times - tolerance - 0.02 * own * (unit != 1)
            return differs
    return None


def _time_between(numbers: dict[str, Array], time: Array) -> list[str]:
    """Find a column that is another plus the time, as is the age at last contact."""
    names = [name for name, values in numbers.items() if not np.isnan(values).any()][:_MOST_PAIRED]
    if time.size < 2 * _FEWEST_TO_JUDGE or len(names) < 2:
        return []
    covariance = np.cov([*(numbers[name] for name in names), time])
    own, with_time = covariance[:-1, :-1], covariance[-1, :-1]
    of_differences = own.diagonal()[:, None] + own.diagonal() - 2 * own
    correlation = (with_time[:, None] - with_time) / np.sqrt(
        (of_differences * covariance[-1, -1]).clip(1e-300)
    )
    alone = np.abs(with_time) / np.sqrt((own.diagonal() * covariance[-1, -1]).clip(1e-300))
    correlation[alone > 0.9] = correlation[:, alone > 0.9] = 0
    return [name for name, row in zip(names, correlation, strict=True) if row.max() > 0.95]


def _seen_in_time(values: Array, time: Array) -> bool:
    """Tell whether a column with gaps never exceeds the time, as that of a relapse would not."""
    seen = values > 0
    if seen.mean() > 0.9 or np.unique(values[seen]).size < 2 * _FEWEST_TO_JUDGE:
        return False
    if (values[seen] > time[seen]).any():
        return False
    chances = 1 - np.sort(time).searchsorted(values[seen]) / time.size
    return bool(np.log(chances).sum() < np.log(1e-6))


def _tied_to_events(values: Array, outcome: Outcome) -> bool:
    """Tell whether a column of two values marks all events, only events, or the early ones."""
    levels = np.unique(values[~np.isnan(values)])
    if levels.size != 2:
        return False
    for marked in (values == levels[0], values == levels[1]):
        early = outcome.event & (outcome.time <= outcome.time[marked].max())
        if marked.sum() >= _FEWEST_TO_JUDGE / 2 and (marked == early).all():
            return True
    return _marks(values, outcome.event) or _implies(values, outcome.event)


def _precision(values: Array) -> float:
    whole = (np.abs(values[:200, None] * 10.0 ** np.arange(4) % 1 - 0.5) > 0.499).all(axis=0)
    return float(10.0 ** -whole.argmax()) if whole.any() else 0.0


def _marks(values: Array, rows: Array) -> bool:
    """Tell whether a column of two values has the same one in all those rows, far beyond chance."""
    seen = ~np.isnan(values)
    if np.unique(values[seen]).size != 2 or np.unique(values[seen & rows]).size != 1:
        return False
    marked = values[seen] == values[seen & rows][0]
    return _all_by_chance(marked.size, marked.sum(), (seen & rows).sum()) < 1e-6


def _implies(values: Array, event: Array) -> bool:
    """Tell whether one of two values occurs only with the event, as a cause of death does."""
    seen = ~np.isnan(values)
    return np.unique(values[seen]).size == 2 and _marks(values, ~event) and event[seen].mean() < 0.9


def _all_by_chance(size: int, marked: int, drawn: int) -> float:
    """Give the chance that so many rows, drawn at random, are all among the marked."""
    ways = gammaln(np.array([marked, size]) + 1) - gammaln(np.array([marked, size]) - drawn + 1)
    return float(np.exp(ways[0] - ways[1]))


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
