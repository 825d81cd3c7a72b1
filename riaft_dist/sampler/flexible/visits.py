"""The unseen log times of events that are only known to lie between two visits."""

import math

import numpy as np
from numpy.random import Generator

from riaft_dist.sampler.flexible.clocks import ahead_at
from riaft_dist.sampler.flexible.state import Flexible
from riaft_dist.sampler.flexible.time_transformation import TransformationBasis
from riaft_dist.sampler.intervals import WALK
from riaft_dist.sampler.jit import kernel
from riaft_dist.sampler.state import Response, State


@kernel
def draw_event_times(
    time_basis: TransformationBasis,
    response: Response,
    state: State,
    flexible: Flexible,
    rng: Generator,
) -> None:
    """Take a Metropolis step for each such time. Its density is normal in h(y), times the rate.

    The proposal is uniform over the interval, or a walk where that has no lower end.
    """
    clocks, knots, sigma2 = flexible.clocks, time_basis.knots, state.variances[0].sigma2
    for row in clocks.inexact:
        upper, width, shrink = response.log_time[row], response.log_width[row], flexible.shrink[row]
        if width < math.inf:
            y = upper - width * rng.random()
        else:
            y = clocks.log_time[row] + WALK * math.sqrt(sigma2) / shrink * (rng.random() - 0.5)
        if y > upper:
            continue
        old_place = clocks.place[row]
        j = old_place % knots.size
        start = old_place - j
        while j > 0 and y < knots[j]:
            j -= 1
        while j < knots.size - 2 and y >= knots[j + 1]:
            j += 1
        fraction = (y - knots[j]) / (knots[j + 1] - knots[j])
        moved = (y + ahead_at(clocks, start + j, fraction)) * shrink - flexible.scaled[row]
        gain = clocks.log_rates[start + j] - clocks.log_rates[old_place]
        gain -= moved * (2 * state.residual[row] + moved) / (2 * sigma2)
        if gain > 0 or rng.standard_exponential() > -gain:
            clocks.log_time[row], clocks.place[row], clocks.fraction[row] = y, start + j, fraction
            flexible.scaled[row] += np.float32(moved)
            state.residual[row] += np.float32(moved)
