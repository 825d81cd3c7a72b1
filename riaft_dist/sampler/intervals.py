"""The plain model's unseen log times of events that are only known to lie in an interval."""

import math

import numpy as np
from numpy.random import Generator

from riaft_dist.sampler.jit import kernel
from riaft_dist.sampler.state import Response, State

WALK = 5.0  # the range of a step in a wide interval, in the row's standard deviations


@kernel
def draw_inexact_times(response: Response, state: State, rng: Generator) -> None:
    """Take a Metropolis step for each such time, whose density is normal within its interval.

    The proposal is uniform over the interval, or a walk where that is wide.
    """
    sigma2, earlier = state.variances[0].sigma2, state.earlier
    reach = WALK * math.sqrt(sigma2)
    for row in response.inexact:
        width, uniform = response.log_width[row], rng.random()
        proposed = width * uniform if width < reach else earlier[row] + reach * (uniform - 0.5)
        moved = earlier[row] - proposed
        loss = moved * (2 * state.residual[row] + moved) / (2 * sigma2)
        if 0 <= proposed <= width and rng.standard_exponential() > loss:
            earlier[row] = proposed
            state.residual[row] += np.float32(moved)
