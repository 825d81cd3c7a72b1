"""Makes up for the follow-up that patients lack, by a model of it in each arm."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from riaft_dist.base.types import Array
from riaft_dist.fitting.stage import Stage
from riaft_dist.methods.effects.hazard_steps import (
    event_free_shares,
    exposures,
    stepped_pseudo_outcomes,
)
from riaft_dist.methods.effects.pseudo_outcomes import pseudo_outcomes
from riaft_dist.methods.weights.censoring import MAX_WEIGHT, carried_weights
from riaft_dist.methods.weights.presence import largest_weight, presence_weights
from riaft_dist.methods.weights.regression import Columns
from riaft_dist.survival.outcome import Outcome

_NEAR = 0.999  # of a limit, at which a weight counts as capped


class MadeUp(NamedTuple):
    pseudo: Callable[[Outcome], Array]  # (scales, times, patients), given exact times
    carried: Array  # (patients,) the weight of an outcome that is known at the horizon, or 0
    capped: Array  # (patients,) whether that weight was cut down


def for_censoring(stage: Stage, columns: Columns, fitted: Array) -> MadeUp:
    """Make up for right censoring. `fitted` has each patient's curves under their own arm."""
    cohort, times = stage.cohort, stage.curve_times
    carried = np.empty((times.size, cohort.size))
    for arm in range(stage.form.n_arms):
        rows = np.flatnonzero(cohort.arm == arm)
        outcome, cluster = stage.outcome.among(rows), cohort.cluster[rows]
        carried[:, rows] = carried_weights(outcome, columns.among(rows), cluster, times)
    assert stage.transformation
    pseudo = pseudo_outcomes(
        stage.outcome, times, carried, fitted, bool(stage.transformation.visits.size)
    )
    return MadeUp(lambda _: pseudo, carried[-1], carried[-1] > _NEAR * MAX_WEIGHT)


def for_absence(stage: Stage, columns: Columns, fitted: Array) -> MadeUp:
    """Make up for censoring and late entry together, with any kind of outcome."""
    cohort, times, outcome = stage.cohort, stage.curve_times, stage.outcome.at_middles()
    weights, limits = np.empty((times.size, cohort.size)), np.empty(cohort.size)
    for arm in range(stage.form.n_arms):
        rows = np.flatnonzero(cohort.arm == arm)
        own = outcome.among(rows)
        seen, due = exposures(own, times), event_free_shares(own, times, fitted[..., rows])
        weights[:, rows] = presence_weights(seen, due, times, columns.among(rows))
        limits[rows] = largest_weight(rows.size)
    known = (outcome.ended | (outcome.time >= times[-1])) & (outcome.entries < times[-1])
    carried = known * weights[times[:-1].searchsorted(outcome.time), np.arange(cohort.size)]
    pseudo = partial(stepped_pseudo_outcomes, times=times, weights=weights, fitted=fitted)
    return MadeUp(pseudo, carried, carried > _NEAR * limits)
