"""The kernel that turns the flexible model's draws into survival, RMST and expected log time.

All follow from two functions of a draw's error e: G(z) = P(e > z) and I(z) = E max(e - z, 0).
They are tabulated for each draw, so that a row costs one look-up at each point in time.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import float32, float64

from riaft_dist.base.types import Array
from riaft_dist.sampler.draws import MEAN, SD, WEIGHT
from riaft_dist.sampler.jit import entry, vectorised
from riaft_dist.sampler.normal import negative_exp, scaled_tail

_CELLS = 512
_REACH = 8.0  # standard deviations beyond the outer components, where G is 0 or 1
_G, _I, _G_STEP, _I_STEP = range(4)


class Path(NamedTuple):
    """Ascending points in time, and what each adds to the results. Arrays are (draws, points).

    With s the row's stretch, RMST grows by `area` × the fall in s I, `tilt` × the fall in G, and
    `step` × the earlier G. Expected log time grows by `bend` × s I.
    """

    reading: Array  # of the arm's clock
    area: Array
    bend: Array
    tilt: Array  # (points,)
    step: Array  # (points,)
    point_of: Array  # (times,) the points whose survival and RMST are kept, ascending


@vectorised
def _tabulate(errors: Array, low: float, width: float, table: Array) -> None:
    survival, excess = table[_G], table[_I]
    for k in range(_CELLS + 1):
        survival[k] = excess[k] = 0
    for j in range(len(errors)):
        weight, sd = errors[j, WEIGHT], errors[j, SD]
        first, step = float32((low - errors[j, MEAN]) / sd), float32(width / sd)
        for k in range(_CELLS + 1):
            z = first + float32(k) * step
            density = negative_exp(max(float32(-0.5) * z * z, float32(-80)))
            tail = float64(density * scaled_tail(abs(z)))
            above = tail if z > 0 else 1 - tail
            survival[k] += weight * above
            excess[k] += weight * sd * (density / math.sqrt(2 * math.pi) - z * above)
    survival[0], survival[_CELLS], excess[0], excess[_CELLS] = 1, 0, -low, 0
    for k in range(_CELLS):
        table[_G_STEP, k] = survival[k + 1] - survival[k]
        table[_I_STEP, k] = excess[k + 1] - excess[k]


@vectorised
def _advance(path: Path, d: int, j: int, table: Array, rows: Array, log_time: Array) -> None:
    """Move every row on to point j. See `follow` for the lines of `rows`."""
    origin, per_cell, stretch, survival, excess = rows[0], rows[1], rows[2], rows[3], rows[4]
    rmst, reading, area, bend = rows[5], path.reading[d, j], path.area[d, j], path.bend[d, j]
    tilt, step, left_slope = path.tilt[j], path.step[j], table[_I_STEP, 0]
    for i in range(log_time.size):
        place = (reading - origin[i]) * per_cell[i]
        inside = min(place, _CELLS) if place > 0 else 0.0
        k = np.uint32(inside)
        part = inside - k
        g = table[_G, k] + part * table[_G_STEP, k]
        e = stretch[i] * (table[_I, k] + part * table[_I_STEP, k] + min(place, 0) * left_slope)
        rmst[i] += area * (excess[i] - e) + tilt * (survival[i] - g) + step * survival[i]
        log_time[i] += bend * e
        survival[i], excess[i] = g, e


@entry
def follow(
    mean: Array, stretch: Array, errors: Array, path: Path, log_time: Array, curves: Array
) -> None:
    """Follow the path, adding to `log_time` (draws, rows) and filling in `curves`.

    The clock's reading of log T is mean + stretch × e. `curves` is (2, draws, times, rows).
    """
    table, rows = np.zeros((4, _CELLS + 1)), np.empty((6, mean.shape[1]))
    origin, per_cell, own_stretch = rows[0], rows[1], rows[2]
    survival, excess, rmst = rows[3], rows[4], rows[5]
    for d in range(len(mean)):
        low = high = 0.0
        for j in range(errors.shape[1]):
            low = min(low, errors[d, j, MEAN] - _REACH * errors[d, j, SD])
            high = max(high, errors[d, j, MEAN] + _REACH * errors[d, j, SD])
        width, kept = (high - low) / _CELLS, 0
        _tabulate(errors[d], low, width, table)
        for i in range(origin.size):
            origin[i], per_cell[i] = mean[d, i] + stretch[d, i] * low, 1 / (stretch[d, i] * width)
            own_stretch[i], survival[i], excess[i], rmst[i] = stretch[d, i], 1.0, 0.0, 0.0
        for j in range(path.tilt.size):
            _advance(path, d, j, table, rows, log_time[d])
            while kept < path.point_of.size and path.point_of[kept] == j:
                for i in range(origin.size):
                    curves[0, d, kept, i] = min(survival[i], 1.0)
                    curves[1, d, kept, i] = max(rmst[i], 0.0)
                kept += 1
