"""Plain vector loops over a run of rows."""

import numpy as np

from riaft_dist.base.types import Array
from riaft_dist.sampler.jit import vectorised


@vectorised
def sum_rows(values: Array) -> float:
    total = np.float32(0)
    for row in range(values.size):
        total += values[row]
    return np.float64(total)


@vectorised
def sum_squares(values: Array) -> float:
    total = np.float32(0)
    for row in range(values.size):
        total += values[row] * values[row]
    return np.float64(total)


@vectorised
def add_to_rows(values: Array, amount: float) -> None:
    for row in range(values.size):
        values[row] += np.float32(amount)
