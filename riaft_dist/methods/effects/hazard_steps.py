"""Follow-up in steps of time: who was at risk in each, what happened, and what the model expected.

This form takes competing events and delayed entry alike. Fitted curves are (scales, times,
patients), as a law gives them, and step j ends at time j.
"""

import numpy as np
from numpy.random import Generator

from riaft_dist.base.types import Array
from riaft_dist.methods.effects.pseudo_outcomes import LEAST_SURVIVAL
from riaft_dist.survival.outcome import Outcome
from riaft_dist.survival.scales import (
    COMPETING_INCIDENCE,
    COMPETING_SCALES,
    EVENT_FREE,
    INCIDENCE,
    TIME_FREE,
    TIME_LOST,
)

_EDGE = 1e-6  # curves are float32


def exposures(outcome: Outcome, times: Array) -> Array:
    """Give the share of each step that each patient was at risk for: (times, patients)."""
    starts, ends = _before(times, 0)[:, None], times[:, None]
    at_risk = np.minimum(outcome.time, ends) - np.maximum(outcome.entries, starts)
    return at_risk.clip(0) / (ends - starts).clip(1e-300)


def incidences(fitted: Array) -> Array:
    """Take each cause's cumulative incidence: (causes, times, patients)."""
    if len(fitted) == len(COMPETING_SCALES):
        return fitted[[INCIDENCE, COMPETING_INCIDENCE]]
    return 1 - fitted[[EVENT_FREE]]


def hazards(fitted: Array) -> Array:
    """Give each cause's hazard over each step: (causes, times, patients)."""
    survival = fitted[EVENT_FREE].clip(_EDGE)
    rises = np.diff(incidences(fitted), axis=1, prepend=0).clip(1e-12)
    return np.log(_before(survival, 1) / survival).clip(0) * rises / rises.sum(axis=0)


def halfway(curve: Array, start: float) -> Array:
    """Give a curve's value in the middle of each step, from its value at time 0."""
    return (_before(curve, start) + curve) / 2


def event_free_shares(outcome: Outcome, times: Array, fitted: Array) -> Array:
    """Give the chance of being event-free within each step, for a group: (times, patients).

    It is the model's, moved by the group's excess of events, so that it is near their own curve.
    """
    at_risk, happened = exposures(outcome, times), _happened(outcome, times)
    excess = (happened - at_risk * hazards(fitted)).sum(axis=(0, 2)) / at_risk.sum(axis=1).clip(1)
    return halfway(fitted[EVENT_FREE] * np.exp(-excess.cumsum())[:, None], 1)


def stepped_pseudo_outcomes(outcome: Outcome, times: Array, weights: Array, fitted: Array) -> Array:
    """Give each patient's fitted curves, moved by what the model did not expect of them.

    In each step, events less their expected number count with the weight of `presence_weights`.
    Each changes the outcome from what is expected of an event-free patient to what it then is.
    """
    surprises = weights * (_happened(outcome, times) - exposures(outcome, times) * hazards(fitted))
    survival, middles, ends = fitted[EVENT_FREE], halfway(times, 0)[:, None], times[:, None]
    relative = surprises.sum(axis=0) / halfway(survival, 1).clip(LEAST_SURVIVAL)

    def less_expected(curve: Array, there: Array | float) -> Array:
        return curve - curve * relative.cumsum(axis=0) + (relative * there).cumsum(axis=0)

    def area_there(area: Array, curve: Array, start: float) -> Array:
        return area - (ends - middles) * (halfway(curve, start) + curve) / 2

    rmst = fitted[TIME_FREE]
    free = less_expected(survival, 0), less_expected(rmst, area_there(rmst, survival, 1))
    if outcome.competing is None:
        return np.array(free)
    incidence, competing = (
        less_expected(curve, halfway(curve, 0)) + own.cumsum(axis=0)
        for curve, own in zip(incidences(fitted), surprises, strict=True)
    )
    lost, curve = fitted[TIME_LOST], fitted[INCIDENCE]
    for_good = surprises[0] + relative * halfway(curve, 0)  # these lose all time from then on
    lost = less_expected(lost, area_there(lost, curve, 0))
    lost += ends * for_good.cumsum(axis=0) - (middles * for_good).cumsum(axis=0)
    return np.array([incidence, lost, competing, *free])


def with_drawn_times(outcome: Outcome, times: Array, fitted: Array, rng: Generator) -> Outcome:
    """Draw each event's time within its interval, from its cause's fitted incidence.

    The times must reach the last event's. Within a step the incidence is taken to be a line.
    """
    assert outcome.lower is not None
    time, grid = outcome.time.copy(), np.append(0, times)
    for happened, curves in zip(outcome.causes, incidences(fitted), strict=True):
        rows = np.flatnonzero(happened & (outcome.lower < outcome.time))
        lower, upper = outcome.lower[rows], outcome.time[rows]
        starts, ends = (part[:, None].clip(lower, upper) for part in (grid[:-1], grid[1:]))
        density = np.diff(curves[:, rows], axis=0, prepend=0).clip(1e-12) / np.diff(grid)[:, None]
        mass = (density * (ends - starts)).cumsum(axis=0)
        own = (mass[:-1] <= rng.random(rows.size) * mass[-1]).sum(axis=0), np.arange(rows.size)
        time[rows] = ends[own] - rng.random(rows.size) * (ends[own] - starts[own])
    return outcome.at_times(time)


def _happened(outcome: Outcome, times: Array) -> Array:
    in_step = times.searchsorted(outcome.time) == np.arange(times.size)[:, None]
    return np.array([in_step & own for own in outcome.causes])


def _before(values: Array, start: float) -> Array:
    return np.concatenate([np.full((1, *values.shape[1:]), start), values[:-1]])
