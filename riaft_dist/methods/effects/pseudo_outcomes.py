"""Outcomes with censoring made up for, so that their means are right if either model is."""

import numpy as np

from riaft_dist.base.types import Array
from riaft_dist.survival.outcome import Outcome

LEAST_SURVIVAL = 0.01  # that is divided by


def pseudo_outcomes(
    outcome: Outcome, times: Array, carried: Array, fitted: Array, stepped: bool
) -> Array:
    """Give each patient's augmented survival and RMST: (2, times, patients).

    `carried` is from `carried_weights`, and `fitted` holds the model's survival and RMST under
    the patient's own arm. With `stepped`, survival falls only at the times.

    The observed outcome counts with the weight still carried. The weight that was lost or gained
    between two times goes to what the model expects of a patient who is event-free there.
    """
    survival, rmst = fitted
    starts, ends = np.concatenate([[0], times[:-1]])[:, None], times[:, None]
    earlier = np.vstack([np.ones(outcome.size), survival[:-1]])
    middle, survival_there = starts, earlier
    if not stepped:
        middle, survival_there = (starts + ends) / 2, (earlier + survival) / 2
    rmst_there = rmst - (ends - middle) * (
        survival_there if stepped else (earlier + 3 * survival) / 4
    )

    released = -np.diff(carried, axis=0, prepend=1)
    relative = released / survival_there.clip(LEAST_SURVIVAL)
    so_far = relative.cumsum(axis=0)
    time = np.where(outcome.time == outcome.zero, 0, outcome.time)
    event_free = ~(outcome.event & (time <= ends))
    expected_time = (released * middle - relative * rmst_there).cumsum(axis=0) + rmst * so_far
    return np.array(
        [carried * event_free + survival * so_far, carried * np.minimum(time, ends) + expected_time]
    )
