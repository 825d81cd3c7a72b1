"""The nonparametric estimate for any outcome: Kaplan-Meier's, Aalen-Johansen's or Turnbull's.

Each has a hazard for every cause at the events' times. Where an event lies in an interval, the EM
algorithm shares it among the times in there.
"""

from typing import NamedTuple

import numpy as np

from riaft_dist.base.outcome import Outcome
from riaft_dist.base.types import Array

_MOST_POINTS = 500  # with intervals; further times are moved up to these
_ROUNDS, _SETTLED = 3000, 1e-7
_RESAMPLES = 200
_RESAMPLES_WITH_INTERVALS, _ROUNDS_OF_A_RESAMPLE = 25, 80


class _Kinds(NamedTuple):
    """The kinds of patient, by the points that bound their follow-up. Each is (kinds,)."""

    cause: Array  # -1 if censored
    entry: Array  # the first point at which they are at risk
    first: Array  # their event may be at the points from this one...
    stop: Array  # ...to the one before this, which is also where the censored stop being at risk


def product_limit(outcome: Outcome, times: Array) -> Array:
    """Estimate survival and each cause's incidence: (3, 1 + causes, times).

    The first axis has the estimate and its pointwise 95% limits, from the Bayesian bootstrap.
    Where the data do not say when in a stretch a curve moves, it is a line and the limits span it.
    Where visits differ between patients, they also span half a typical interval to either side:
    the bootstrap alone is then far too narrow.
    """
    points, n_causes = _points(outcome), len(outcome.causes)
    distinct, counts = np.unique(_kinds(outcome, points), axis=1, return_counts=True)
    kinds, rng = _Kinds(*distinct), np.random.default_rng(0)
    curves = _curves(kinds, counts, (n_causes, points.size), _ROUNDS)
    resampled = [
        _curves(kinds, rng.standard_gamma(counts), (n_causes, points.size), _ROUNDS_OF_A_RESAMPLE)
        for _ in range(_RESAMPLES if outcome.lower is None else _RESAMPLES_WITH_INTERVALS)
    ]
    # About the estimate, since fewer rounds leave a curve elsewhere just where the data allow it.
    error = np.sqrt(np.mean(np.square(resampled - curves), axis=0))
    passed, starts = points.searchsorted(times, "right"), _starts(outcome, points)
    begun = np.maximum(starts.searchsorted(times), passed)
    start, end = np.append(starts, 0)[passed], np.append(points, 0)[passed]
    share = np.where(begun > passed, (times - start) / (end - start).clip(1e-300), 0)
    estimate = curves[:, passed] + share * (curves[:, begun] - curves[:, passed])
    nearby = points.searchsorted(times + _blur(outcome) * np.array([[-1], [1]]), "right")
    places = [passed, begun, *nearby]
    sides, margin = curves[:, places], 1.96 * error[:, places]
    return np.clip([estimate, (sides - margin).min(axis=1), (sides + margin).max(axis=1)], 0, 1)


def _blur(outcome: Outcome) -> float:
    """Give how far Turnbull's steps may be out of place, unless all share their visits."""
    if outcome.lower is None or outcome.at_times(outcome.time).visits().size:
        return 0.0
    widths = (outcome.time - outcome.lower)[outcome.ended]
    return float(np.median(widths) / 2) if widths.size else 0.0


def _points(outcome: Outcome) -> Array:
    points = np.unique(outcome.time[outcome.ended])
    if outcome.lower is None or points.size <= _MOST_POINTS:
        return points
    return points[np.linspace(0, points.size - 1, _MOST_POINTS).round().astype(int)]


def _kinds(outcome: Outcome, points: Array) -> Array:
    cause = np.select(outcome.causes, range(len(outcome.causes)), -1)
    last = points.searchsorted(outcome.time)
    lower = outcome.time if outcome.lower is None else outcome.lower
    first = np.minimum(points.searchsorted(lower, "right"), last)
    stop = np.where(outcome.ended, last + 1, points.searchsorted(outcome.time, "right"))
    return np.array([cause, points.searchsorted(outcome.entries, "right"), first, stop])


def _starts(outcome: Outcome, points: Array) -> Array:
    """Find where each point's stretch begins: nothing known parts it from the point."""
    if outcome.lower is None:
        return points
    known = np.unique(np.concatenate([[0], outcome.lower, points]))
    exact = np.isin(points, outcome.time[outcome.ended & (outcome.lower == outcome.time)])
    return np.where(exact, points, known[known.searchsorted(points) - 1])


def _curves(kinds: _Kinds, weights: Array, shape: tuple[int, int], rounds: int) -> Array:
    """Give survival and the incidences after 0, 1, ... points: (1 + causes, 1 + points)."""
    n_causes, n_points = shape

    def so_far(places: Array, amounts: Array, rows: int = 1) -> Array:
        sums = np.bincount(places, amounts, rows * (n_points + 1))
        return sums.reshape(rows, -1).cumsum(axis=1)[:, :-1]

    ended, row = kinds.cause >= 0, kinds.cause * (n_points + 1)
    stayed = so_far(kinds.entry, weights) - so_far(kinds.stop[~ended], weights[~ended])
    wide = ended & (kinds.stop - kinds.first > 1)
    exact = so_far((row + kinds.first)[ended & ~wide], weights[ended & ~wide], n_causes)
    first, stop = (row + kinds.first)[wide], (row + kinds.stop)[wide]
    masses, tails = (
        np.full(shape, 1 / max(n_causes * n_points, 1)),
        np.zeros((n_causes, n_points + 1)),
    )
    for _ in range(rounds if wide.any() else 1):
        tails[:, :-1] = masses[:, ::-1].cumsum(axis=1)[:, ::-1]
        shares = weights[wide] / (tails.flat[first] - tails.flat[stop]).clip(1e-200)
        covering = so_far(first, shares, n_causes) - so_far(stop, shares, n_causes)
        events = np.diff(exact, prepend=0) + masses * covering.clip(0)
        total = events.sum(axis=0)
        hazards = events / np.maximum(stayed - total.cumsum() + total, total + 1e-12)
        survival = np.append(1, (1 - hazards.sum(axis=0)).cumprod())
        masses, before = survival[:-1] * hazards, masses
        if np.abs(masses - before).max(initial=0) < _SETTLED:
            break
    return np.vstack([survival, np.pad(masses.cumsum(axis=1), ((0, 0), (1, 0)))])
