"""Augmented inverse probability of censoring weighting (AIPCW; Robins and Rotnitzky 1992).

It gives each patient a pseudo-outcome, whose mean is right if either the model of the outcome or
that of follow-up is. Two forms stand behind `Aipcw`, and their numbers differ. `WeightedOutcomes`
is for right censoring alone. `MartingaleSteps` works on counting-process rows, for any outcome.

Fitted curves are (scales, times, patients), under each patient's own arm. Step j ends at time j.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from numpy.random import Generator

from riaft_dist.base.types import Array
from riaft_dist.effects.censoring import (
    MAX_WEIGHT,
    at_risk_weights,
    censoring_weights,
    largest_weight,
)
from riaft_dist.effects.regression import Columns
from riaft_dist.model.stage import ModelStage
from riaft_dist.survival.outcome import Outcome
from riaft_dist.survival.scales import (
    EVENT_FREE,
    INCIDENCE,
    TIME_FREE,
    TIME_LOST,
)

CurvesAt = Callable[[Array], Array]  # from times to the fitted curves there
LEAST_SURVIVAL = 0.01  # that is divided by
_NEAR = 0.999  # of a limit, at which a weight counts as capped
_LATE_TIMES = 8  # beyond the horizon, at which the times of events in intervals need the curves


class Aipcw(Protocol):
    """A model of follow-up in each arm, and the pseudo-outcomes that come from it."""

    final_weights: Array  # (patients,) of an outcome that is known at the horizon, or else 0
    capped: Array  # (patients,) whether that weight was cut down
    is_random: bool  # whether each call draws the times of events in intervals anew

    def pseudo_outcomes(self, curves_at: CurvesAt, rng: Generator) -> Array:
        """Give (scales, times, patients). `curves_at` serves only to draw those times."""


def fit_aipcw(stage: ModelStage, columns: Columns, times: Array, fitted: Array) -> Aipcw:
    """Model each arm's follow-up on the columns, in the form that suits the kind of outcome."""
    form = WeightedOutcomes if stage.kind.is_ordinary else MartingaleSteps
    return form(stage, columns, times, fitted)


class WeightedOutcomes:
    """AIPCW under right censoring, by `weighted_pseudo_outcomes`.

    Parameters
    ----------
    stage : ModelStage
    columns : Columns
        The predictors of censoring.
    times : (times,) array
    fitted : (scales, times, patients) array
    """

    is_random = False

    def __init__(self, stage: ModelStage, columns: Columns, times: Array, fitted: Array) -> None:
        cohort = stage.cohort
        outcome = stage.outcome
        weights = np.empty((times.size, cohort.size))
        for arm in range(stage.form.n_arms):
            own = np.flatnonzero(cohort.arm == arm)
            rows = outcome.counting_process.among(own)
            weights[:, own] = censoring_weights(
                rows, columns.among(own), cohort.cluster[own], times
            )
        stepped = bool(cohort.outcome.step_times().size)
        self._pseudo = weighted_pseudo_outcomes(outcome, times, weights, fitted, stepped)
        self.final_weights = weights[-1]
        self.capped = weights[-1] > _NEAR * MAX_WEIGHT

    def pseudo_outcomes(self, curves_at: CurvesAt, rng: Generator) -> Array:
        return self._pseudo


class MartingaleSteps:
    """AIPCW on counting-process rows, by `stepped_pseudo_outcomes`.

    The parameters are those of `WeightedOutcomes`.
    """

    def __init__(self, stage: ModelStage, columns: Columns, times: Array, fitted: Array) -> None:
        cohort = stage.cohort
        rough = stage.outcome.at_middles()
        self._outcome = stage.outcome
        self._times = times
        self._fitted = fitted
        self._weights = np.empty((times.size, cohort.size))
        limits = np.empty(cohort.size)
        for arm in range(stage.form.n_arms):
            own = np.flatnonzero(cohort.arm == arm)
            exposures = rough.counting_process.among(own).exposures(times)
            survival = event_free_shares(rough.among(own), times, fitted[..., own])
            self._weights[:, own] = at_risk_weights(exposures, survival, times, columns.among(own))
            limits[own] = largest_weight(own.size)
        known = (rough.ended | (rough.time >= times[-1])) & (rough.entries < times[-1])
        last_step = times[:-1].searchsorted(rough.time)
        self.final_weights = known * self._weights[last_step, np.arange(cohort.size)]
        self.capped = self.final_weights > _NEAR * limits
        self.is_random = stage.outcome.lower is not None

    def pseudo_outcomes(self, curves_at: CurvesAt, rng: Generator) -> Array:
        outcome = self._outcome
        if self.is_random:
            horizon = self._times[-1]
            late = np.linspace(horizon, max(outcome.last_time, horizon), _LATE_TIMES)
            times = np.union1d(self._times, late)
            outcome = with_drawn_times(outcome, times, curves_at(times), rng)
        return stepped_pseudo_outcomes(outcome, self._times, self._weights, self._fitted)


def weighted_pseudo_outcomes(
    outcome: Outcome, times: Array, weights: Array, fitted: Array, stepped: bool
) -> Array:
    """Give each patient's AIPCW pseudo-outcomes for survival and RMST, under right censoring.

    The observed outcome counts with the patient's weight. The weight that is lost or gained between
    two times goes to what the model expects of a patient who is event-free there.

    Parameters
    ----------
    outcome : Outcome
    times : (times,) array
    weights : (times, patients) array
        From `censoring_weights`.
    fitted : (2, times, patients) array
        The model's survival and RMST.
    stepped : bool
        Whether survival falls only at the times, as with visits.

    Returns
    -------
    (2, times, patients) array
    """
    survival, rmst = fitted
    starts, ends = np.concatenate([[0], times[:-1]])[:, None], times[:, None]
    earlier = np.vstack([np.ones(outcome.size), survival[:-1]])
    if stepped:
        middle = starts
        survival_there = survival_after = earlier
    else:
        middle = (starts + ends) / 2
        survival_there = (earlier + survival) / 2
        survival_after = (earlier + 3 * survival) / 4  # its mean from the middle to the end
    rmst_there = rmst - (ends - middle) * survival_after

    released = -np.diff(weights, axis=0, prepend=1)
    relative = released / survival_there.clip(LEAST_SURVIVAL)
    so_far = relative.cumsum(axis=0)
    time = np.where(outcome.time == outcome.zero, 0, outcome.time)
    event_free = ~(outcome.event & (time <= ends))
    expected_time = (released * middle - relative * rmst_there).cumsum(axis=0) + rmst * so_far
    return np.array(
        [weights * event_free + survival * so_far, weights * np.minimum(time, ends) + expected_time]
    )


def stepped_pseudo_outcomes(outcome: Outcome, times: Array, weights: Array, fitted: Array) -> Array:
    """Give each patient's AIPCW pseudo-outcomes, from their martingale residuals.

    For survival it is S(t) (1 - Σ_{u≤t} w(u) dM(u) / S(u)). On every scale, a residual changes the
    outcome from what is expected of an event-free patient to what it is after that event.

    Parameters
    ----------
    outcome : Outcome
        With exact times.
    times : (times,) array
    weights : (times, patients) array
        From `at_risk_weights`.
    fitted : (scales, times, patients) array

    Returns
    -------
    (scales, times, patients) array
    """
    residuals = weights * _residuals(outcome, times, fitted)
    survival = fitted[EVENT_FREE]
    middles = _halfway(times, 0)[:, None]
    ends = times[:, None]
    relative = residuals.sum(axis=0) / _halfway(survival, 1).clip(LEAST_SURVIVAL)

    def less_expected(curve: Array, there: Array | float) -> Array:
        return curve - curve * relative.cumsum(axis=0) + (relative * there).cumsum(axis=0)

    def area_there(area: Array, curve: Array, start: float) -> Array:
        return area - (ends - middles) * (_halfway(curve, start) + curve) / 2

    rmst = fitted[TIME_FREE]
    free = less_expected(survival, 0), less_expected(rmst, area_there(rmst, survival, 1))
    if outcome.competing is None:
        return np.array(free)
    incidence, competing = (
        less_expected(curve, _halfway(curve, 0)) + own.cumsum(axis=0)
        for curve, own in zip(outcome.kind.incidences(fitted), residuals, strict=True)
    )
    lost = fitted[TIME_LOST]
    curve = fitted[INCIDENCE]
    for_good = residuals[0] + relative * _halfway(curve, 0)  # these lose all time from then on
    lost = less_expected(lost, area_there(lost, curve, 0))
    lost += ends * for_good.cumsum(axis=0) - (middles * for_good).cumsum(axis=0)
    return np.array([incidence, lost, competing, *free])


def event_free_shares(outcome: Outcome, times: Array, fitted: Array) -> Array:
    """Estimate each patient's probability of being event-free in the middle of each step.

    It is the model's survival times exp(-Σ dM / Y), for the group's martingale residuals dM and
    exposure Y, which brings it near the group's own curve.

    Parameters
    ----------
    outcome : Outcome
    times : (times,) array
    fitted : (scales, times, patients) array

    Returns
    -------
    (times, patients) array
    """
    at_risk = outcome.counting_process.exposures(times).sum(axis=1)
    excess = _residuals(outcome, times, fitted).sum(axis=(0, 2)) / at_risk.clip(1)
    return _halfway(fitted[EVENT_FREE] * np.exp(-excess.cumsum())[:, None], 1)


def with_drawn_times(outcome: Outcome, times: Array, fitted: Array, rng: Generator) -> Outcome:
    """Impute each interval-censored event's time, from its cause's fitted cumulative incidence.

    Within a step the incidence is taken to be linear.

    Parameters
    ----------
    outcome : Outcome
    times : (times,) array
        They must reach the last event's.
    fitted : (scales, times, patients) array
    rng : Generator

    Returns
    -------
    Outcome
        With exact times.
    """
    assert outcome.lower is not None
    time = outcome.time.copy()
    grid = np.append(0, times)
    for happened, curves in zip(outcome.causes, outcome.kind.incidences(fitted), strict=True):
        rows = np.flatnonzero(happened & (outcome.lower < outcome.time))
        lower, upper = outcome.lower[rows], outcome.time[rows]
        starts, ends = (part[:, None].clip(lower, upper) for part in (grid[:-1], grid[1:]))
        density = np.diff(curves[:, rows], axis=0, prepend=0).clip(1e-12) / np.diff(grid)[:, None]
        mass = (density * (ends - starts)).cumsum(axis=0)
        own = (mass[:-1] <= rng.random(rows.size) * mass[-1]).sum(axis=0), np.arange(rows.size)
        time[rows] = ends[own] - rng.random(rows.size) * (ends[own] - starts[own])
    return outcome.at_times(time)


def _residuals(outcome: Outcome, times: Array, fitted: Array) -> Array:
    """Give the martingale residuals, events less their expected number: (causes, times, rows)."""
    rows = outcome.counting_process
    return rows.increments(times) - rows.exposures(times) * outcome.kind.step_hazards(fitted)


def _halfway(curve: Array, start: float) -> Array:
    """Give a curve's value in the middle of each step, from its value at time 0."""
    return (_before(curve, start) + curve) / 2


def _before(values: Array, start: float) -> Array:
    return np.concatenate([np.full((1, *values.shape[1:]), start), values[:-1]])
