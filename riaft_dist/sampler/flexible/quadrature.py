"""The kernel that turns the flexible model's draws into survival, RMST and expected log time.

All follow from two functions of a draw's error e: G(z) = P(e > z) and I(z) = E max(e - z, 0).
They are tabulated for each draw, so that a row costs one look-up at each point in time.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import float32, int32, uint32, uint64

from riaft_dist.base.types import Array
from riaft_dist.sampler.draws import MEAN, SD, WEIGHT
from riaft_dist.sampler.jit import entry, inline, vectorised
from riaft_dist.sampler.normal import negative_exp, scaled_tail

_CELLS = 320
_REACH = 7.0  # standard deviations beyond the outer components, where G is 0 or 1


class Quadrature(NamedTuple):
    """Ascending points in time, and what each adds to the results. Arrays are (draws, points).

    With s the row's stretch, RMST grows by `area` × the fall in s I, `tilt` × the fall in G, and
    `step` × the earlier G. Expected log time grows by `kink` × s I.
    """

    visited: Array  # a draw passes over a knot at which its h keeps its slope
    transformed: Array  # h(log t)
    area: Array
    tilt: Array
    kink: Array
    step: Array  # (points,)
    times: Array  # (times,) at which survival and RMST are kept
    point_of: Array  # (times,)


class _Table(NamedTuple):
    survival: Array  # float32 (cells + 1,) G
    excess: Array  # float32 (cells + 1,) I
    entries: Array  # uint64 (cells + 1,): the two as one word, which is one load


class _Rows(NamedTuple):
    """Each is (rows,). Short loops over these can be vectorised, but for the look-up."""

    origin: Array  # the value of h at which a row enters the table
    per_cell: Array
    cell: Array  # uint32
    here: Array  # uint64: the entries at the two ends of that cell
    next: Array
    survival: Array
    excess: Array
    rmst: Array


@inline
def _word(first: float32, second: float32) -> uint64:
    return uint64(float32(first).view(uint32)) | uint64(float32(second).view(uint32)) << uint64(32)


@inline
def _halves(word: uint64) -> tuple[float32, float32]:
    return uint32(word).view(float32), uint32(word >> uint64(32)).view(float32)


@vectorised
def _tabulate(errors: Array, low: float, width: float, table: _Table) -> None:
    survival, excess = table.survival, table.excess
    for k in range(survival.size):
        survival[k] = excess[k] = 0
    for j in range(len(errors)):
        weight = float32(errors[j, WEIGHT])
        sd = float32(errors[j, SD])
        first = float32((low - errors[j, MEAN]) / sd)
        step = float32(width / sd)
        for k in range(survival.size):
            z = first + float32(int32(k)) * step
            density = negative_exp(max(float32(-0.5) * z * z, float32(-50)))
            tail = density * scaled_tail(abs(z))
            above = tail if z > 0 else float32(1) - tail
            survival[k] += weight * above
            excess[k] += weight * sd * (density * float32(1 / math.sqrt(2 * math.pi)) - z * above)
    survival[0] = 1
    excess[0] = -low
    for k in range(_CELLS, survival.size):
        survival[k] = excess[k] = 0
    for k in range(survival.size):
        table.entries[k] = _word(survival[k], excess[k])


@inline
def _inside(place: float32) -> float32:
    return min(place, float32(_CELLS)) if place > 0 else float32(0)


@vectorised
def _look_up(transformed: float32, entries: Array, rows: _Rows) -> None:
    origin, per_cell, cell = rows.origin, rows.per_cell, rows.cell
    for i in range(cell.size):
        cell[i] = int32(_inside((transformed - origin[i]) * per_cell[i]))
    for i in range(cell.size):
        k = cell[i]
        rows.here[i] = entries[k]
        rows.next[i] = entries[k + uint32(1)]


@vectorised
def _interpolate(transformed: float32, width: float32, rows: _Rows, g: Array, e: Array) -> None:
    """Put each row's G in g, and its I in e."""
    for i in range(g.size):
        place = (transformed - rows.origin[i]) * rows.per_cell[i]
        part = _inside(place) - float32(int32(rows.cell[i]))
        (g0, e0), (g1, e1) = _halves(rows.here[i]), _halves(rows.next[i])
        g[i] = g0 + part * (g1 - g0)
        e[i] = e0 + part * (e1 - e0) - min(place, float32(0)) * width


@vectorised
def _advance(
    quadrature: Quadrature, d: int, j: int, stretch: Array, g: Array, e: Array, rows: _Rows
) -> None:
    area = float32(quadrature.area[d, j])
    tilt = float32(quadrature.tilt[d, j])
    step = float32(quadrature.step[j])
    survival, excess, rmst = rows.survival, rows.excess, rows.rmst
    for i in range(g.size):
        fall = stretch[i] * (excess[i] - e[i])
        rmst[i] += area * fall + tilt * (survival[i] - g[i]) + step * survival[i]
    for i in range(g.size):
        survival[i] = g[i]
    for i in range(g.size):
        excess[i] = e[i]


@vectorised
def _add_kink(kink: float32, stretch: Array, e: Array, log_time: Array) -> None:
    for i in range(e.size):
        log_time[i] += kink * stretch[i] * e[i]


@vectorised
def _start(mean: Array, stretch: Array, low: float32, width: float32, rows: _Rows) -> None:
    for i in range(mean.size):
        rows.origin[i] = mean[i] + stretch[i] * low
    for i in range(mean.size):
        rows.per_cell[i] = float32(1) / (stretch[i] * width)
    for i in range(mean.size):
        rows.survival[i], rows.excess[i], rows.rmst[i] = 1, 0, 0


@vectorised
def _keep(values: Array, most: float32, target: Array) -> None:
    for i in range(values.size):
        target[i] = min(max(values[i], float32(0)), most)


def integrate(
    mean: Array,
    stretch: Array,
    errors: Array,
    quadrature: Quadrature,
    log_time: Array,
    curves: Array,
) -> None:
    """Compute survival, RMST and expected log time, where h(log T) = mean + stretch × e.

    Parameters
    ----------
    mean, stretch : float32 (draws, rows)
    errors : (draws, components, 3)
        The mixture of normals from which e comes, as in `Draws`.
    quadrature
        The points in time, and their weights.
    log_time : float32 (draws, rows)
        The kinks' part of E log T is added to this.
    curves : float32 (2, draws, times, rows)
        Survival and RMST are written here.
    """
    size = mean.shape[1]
    words = np.empty((2, mean.shape[1]), np.uint64)
    cells = _CELLS + 8
    table = _Table(np.empty(cells, "f4"), np.empty(cells, "f4"), np.empty(cells, np.uint64))
    origin, per_cell, survival, excess, rmst, g, e = np.empty((7, size), "f4")
    rows = _Rows(
        origin, per_cell, np.empty(size, np.uint32), words[0], words[1], survival, excess, rmst
    )
    _integrate(mean, stretch, errors, quadrature, table, rows, g, e, log_time, curves)


@entry
def _integrate(
    mean: Array,
    stretch: Array,
    errors: Array,
    quadrature: Quadrature,
    table: _Table,
    rows: _Rows,
    g: Array,
    e: Array,
    log_time: Array,
    curves: Array,
) -> None:
    for d in range(len(mean)):
        low = high = 0.0
        for j in range(errors.shape[1]):
            low = min(low, errors[d, j, MEAN] - _REACH * errors[d, j, SD])
            high = max(high, errors[d, j, MEAN] + _REACH * errors[d, j, SD])
        width = (high - low) / _CELLS
        kept = 0
        _tabulate(errors[d], low, width, table)
        _start(mean[d], stretch[d], float32(low), float32(width), rows)
        for j in range(quadrature.step.size):
            if not quadrature.visited[d, j]:
                continue
            _look_up(float32(quadrature.transformed[d, j]), table.entries, rows)
            _interpolate(float32(quadrature.transformed[d, j]), float32(width), rows, g, e)
            if quadrature.kink[d, j]:
                _add_kink(float32(quadrature.kink[d, j]), stretch[d], e, log_time[d])
            if kept < quadrature.point_of.size:
                _advance(quadrature, d, j, stretch[d], g, e, rows)
            while kept < quadrature.point_of.size and quadrature.point_of[kept] == j:
                _keep(rows.survival, float32(1), curves[0, d, kept])
                _keep(rows.rmst, float32(quadrature.times[kept]), curves[1, d, kept])
                kept += 1
