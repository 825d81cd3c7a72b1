"""Cumulative incidence and event-free survival, from two cause-specific distributions.

Only the cause-specific hazards enter, so nothing here supposes that the causes are independent.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from riaft_dist.base.types import Array
from riaft_dist.sampler.distributions import CauseSpecificDistribution
from riaft_dist.sampler.jit import entry, vectorised
from riaft_dist.survival.scales import (
    COMPETING_INCIDENCE,
    COMPETING_SCALES,
    EVENT_FREE,
    INCIDENCE,
    TIME_FREE,
    TIME_LOST,
)

_SHARES = (np.arange(1, 17) / 16) ** 2  # of the last time, at which the integrals have a point
_CLOSE = 0.2  # in log time: a point this near one of the times is not needed
_CELLS = 2**20  # draws × points × rows in memory at once


class CompetingRisksDistribution(NamedTuple):
    """A `ConditionalDistribution` on the scales of competing events.

    With S_j = exp(-Λ_j) for each cause-specific hazard, event-free survival is S_1 S_2, and the
    cumulative incidence is F_1(t) = -∫ S_2 dS_1. Time lost is ∫ F_1, and RMST is ∫ S_1 S_2.
    All integrals are from 0 to t, by the trapezoidal rule.
    """

    event: CauseSpecificDistribution
    competing: CauseSpecificDistribution
    shape: tuple[int, int]  # draws, rows

    def on_scales(self, horizon: float) -> Array:
        return np.ascontiguousarray(self.curves(np.array([horizon]))[:, :, 0].transpose(0, 2, 1))

    def curves(self, times: Array) -> Array:
        grid = times[-1] * _SHARES
        apart = np.abs(np.log(grid[:, None] / times.clip(1e-300))).min(axis=1) > _CLOSE
        points = np.union1d(times, grid[apart | (times.size == 1)])
        n_draws, n_rows = self.shape
        found = np.empty((n_draws, times.size, len(COMPETING_SCALES), n_rows), "f4")
        widths = np.diff(points, prepend=0).astype("f4")
        kept = np.isin(points, times)
        step = _CELLS // max(points.size * n_rows, 1) + 1
        state = np.empty((7, n_rows), "f4")
        for some in (np.s_[start : start + step] for start in range(0, n_draws, step)):
            event, competing = (
                distribution.among(np.s_[:], some).survival_curves(points)
                for distribution in (self.event, self.competing)
            )
            _integrate_incidences(event, competing, widths, kept, state, found[some])
        return found.transpose(2, 0, 1, 3)

    def among(self, rows: Array | slice, draws: Array | slice) -> "CompetingRisksDistribution":
        shape = np.arange(self.shape[0])[draws].size, np.arange(self.shape[1])[rows].size
        return CompetingRisksDistribution(
            self.event.among(rows, draws), self.competing.among(rows, draws), shape
        )

    def joined(self, later: Sequence["CompetingRisksDistribution"]) -> "CompetingRisksDistribution":
        return CompetingRisksDistribution(
            self.event.joined([distribution.event for distribution in later]),
            self.competing.joined([distribution.competing for distribution in later]),
            (sum(distribution.shape[0] for distribution in (self, *later)), self.shape[1]),
        )


@vectorised
def _advance_incidences(event: Array, competing: Array, width: float, state: Array) -> None:
    """Go on to the next point, at which each cause's own survival is given.

    A cause's share of the fall in survival is its own fall times the other's mean. The two shares
    add up to that fall exactly. The last two rows of `state` hold the causes' earlier survival.
    """
    half = np.float32(0.5)
    scales = state[:-2]
    before = state[-2]
    other_before = state[-1]
    incidence, lost, other = scales[INCIDENCE], scales[TIME_LOST], scales[COMPETING_INCIDENCE]
    survival, rmst = scales[EVENT_FREE], scales[TIME_FREE]
    for i in range(event.size):
        rise = (before[i] - event[i]) * (other_before[i] + competing[i]) * half
        lost[i] += width * (incidence[i] + half * rise)
        incidence[i] += rise
    for i in range(event.size):
        other[i] += (other_before[i] - competing[i]) * (before[i] + event[i]) * half
    for i in range(event.size):
        rmst[i] += width * half * (survival[i] + event[i] * competing[i])
        survival[i] = event[i] * competing[i]
    for i in range(event.size):
        before[i], other_before[i] = event[i], competing[i]


@entry
def _integrate_incidences(
    event: Array, competing: Array, widths: Array, kept: Array, state: Array, found: Array
) -> None:
    n_scales = found.shape[2]
    for draw in range(len(found)):
        state[:] = 0
        time = 0
        state[n_scales + EVENT_FREE] = state[n_scales:] = 1
        for point in range(widths.size):
            _advance_incidences(event[draw, point], competing[draw, point], widths[point], state)
            if kept[point]:
                for scale in range(n_scales):
                    for row in range(state.shape[1]):
                        found[draw, time, scale, row] = state[scale, row]
                time += 1
