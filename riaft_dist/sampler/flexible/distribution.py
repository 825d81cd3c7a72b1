"""The flexible model's law: an arm's clock reads log time as a mixture of normals."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from riaft_dist.base.types import Array
from riaft_dist.sampler.flexible.tails import Path, follow
from riaft_dist.sampler.flexible.time_transformation import TimeTransformation

# Shares of the last time at which RMST's integral has a point, besides the knots and the times.
_SHARES = np.array([0.002, 1 / 80, 1 / 40, 0.05, 0.1, 0.2, 0.3, 0.4, 0.55, 0.7, 0.85])
_CLOSE = 0.15  # in log time: a point this near one of the times is not needed
_STRAIGHT = 1e-7
_NUDGE = 0.05  # of an intercept, for a central difference
_NEVER = 1e-300  # stands for time 0


class FlexibleDistribution(NamedTuple):
    """A `CauseSpecificDistribution` with h(log T) = mean + stretch × e, where e has mean 0.

    Where events are seen at visits, survival and RMST are those of the recorded time.
    """

    mean: Array  # (draws, rows)
    stretch: Array  # (draws, rows)
    errors: Array  # (draws, components, 3), as in `Draws`
    ahead: Array  # (draws, knots): h - y
    transformation: TimeTransformation

    def log_time(self) -> Array:
        log_time, _ = self._follow(self._path(np.empty(0), with_log_time=True))
        return log_time.T

    def survival(self, time: float) -> Array:
        return self.survival_curves(np.array([time], float))[:, 0].T

    def survival_curves(self, times: Array) -> Array:
        _, (survival, _) = self._follow(self._stepping(times.clip(_NEVER), times))
        return survival

    def on_scales(self, horizon: float) -> Array:
        log_time, curves = self._follow(self._path(np.array([horizon], float), with_log_time=True))
        return np.array([log_time.T, *curves[:, :, 0].transpose(0, 2, 1)], order="C")

    def curves(self, times: Array) -> Array:
        _, curves = self._follow(self._path(times, with_log_time=False))
        return curves

    def intercept_derivative(self) -> Array:
        up, down = (self._replace(mean=self.mean + s * self.stretch) for s in (_NUDGE, -_NUDGE))
        return (up.log_time() - down.log_time()) / (2 * _NUDGE)

    def among(self, rows: Array | slice, draws: Array | slice) -> "FlexibleDistribution":
        mean, stretch = self.mean[draws][:, rows], self.stretch[draws][:, rows]
        return FlexibleDistribution(
            mean, stretch, self.errors[draws], self.ahead[draws], self.transformation
        )

    def joined(self, later: Sequence["FlexibleDistribution"]) -> "FlexibleDistribution":
        *by_draw, _ = zip(self, *later, strict=True)
        return FlexibleDistribution._make([*map(np.concatenate, by_draw), self.transformation])

    def _path(self, times: Array, with_log_time: bool) -> Path:
        """Plan the points for curves at those times, and then for the bends of log time.

        The inverse of h is a line, plus a bend at each knot's reading.
        """
        knots, readings = self.transformation.knots, self.transformation.knots + self.ahead
        bends = np.diff(np.diff(knots) / np.diff(readings).clip(1e-12), prepend=1, append=1)
        bends[np.abs(bends) < _STRAIGHT] = 0
        zeros, no_times = np.zeros(bends.shape), (np.empty(0), np.empty(0, np.int64))
        at_knots = Path(bends != 0, readings, zeros, zeros, bends, np.zeros(knots.size), *no_times)
        if not times.size:
            return at_knots
        times = times.astype(float).clip(_NEVER)
        path = (
            self._by_visits(times)
            if self.transformation.visits.size
            else self._smoothly(times, bends)
        )
        if with_log_time:
            return Path._make(np.concatenate(both, -1) for both in zip(path, at_knots, strict=True))
        return path

    def _smoothly(self, times: Array, bends: Array) -> Path:
        """Integrate survival between points at which the clock may bend.

        Its mean over a stretch of log time is exact. The tilt allows for time's weight in that.
        """
        knots, grid = np.exp(self.transformation.knots), times[-1] * _SHARES
        apart = np.abs(np.log(grid[:, None] / times)).min(axis=1) > _CLOSE
        shared = np.union1d(times, grid[apart])
        points = np.union1d(shared, knots[knots < times[-1]])
        visited = np.isin(points, shared) | (bends != 0) @ (knots[:, None] == points)
        visited[:, 0] = True
        passed = np.maximum.accumulate(np.where(visited, np.arange(points.size), -1), axis=1)
        before = np.column_stack([np.full(len(visited), -1), passed[:, :-1]])
        readings, widths = self._readings(points), points - points[before]
        area = widths / (readings - np.take_along_axis(readings, before, 1)).clip(1e-9)
        # Over a ratio r of times, the weight's centre lies 1/(1 - 1/r) - 1/log r along the way.
        spans = (np.log(points) - np.log(points)[before]).clip(1e-4)
        tilt = widths * (0.5 + 1 / np.expm1(-spans) + 1 / spans)
        area, tilt = np.where(before < 0, 0, area), np.where(before < 0, -points / 2, tilt)
        step, zeros = np.zeros(points.size), np.zeros(area.shape)
        step[0] = points[0]
        return Path(visited, readings, area, tilt, zeros, step, times, points.searchsorted(times))

    def _by_visits(self, times: Array) -> Path:
        """Add up a survival curve that steps down at each visit. A recorded 0 counts as 0."""
        visits = np.where(
            self.transformation.visits == self.transformation.zero,
            _NEVER,
            self.transformation.visits,
        )
        beyond = times[-1] * _SHARES
        points = np.concatenate([times, visits[visits < times[-1]], beyond[beyond > visits[-1]]])
        return self._stepping(np.unique(points), times)

    def _stepping(self, points: Array, times: Array) -> Path:
        readings = self._readings(self._as_seen(points))
        zeros, step = np.zeros(readings.shape), np.diff(points, prepend=0)
        return Path(
            zeros == 0, readings, zeros, zeros, zeros, step, times, points.searchsorted(times)
        )

    def _as_seen(self, times: Array) -> Array:
        """Move each time back to the last visit, unless follow-up has ended by then."""
        visits = self.transformation.visits
        if not visits.size:
            return times.clip(_NEVER)
        recorded = np.where(visits == self.transformation.zero, 0, visits)
        last = np.concatenate([[_NEVER], visits])[recorded.searchsorted(times, "right")]
        return np.where(times > visits[-1], times, last)

    def _readings(self, times: Array) -> Array:
        """Read each draw's clock at these times: (draws, times)."""
        log_times, knots = np.log(times), self.transformation.knots
        hats = np.array([np.interp(log_times, knots, hat) for hat in np.eye(knots.size)])
        return log_times + self.ahead @ hats

    def _follow(self, path: Path) -> tuple[Array, Array]:
        mean, stretch = (np.require(part, "f4", ["C", "W"]) for part in (self.mean, self.stretch))
        errors = np.require(self.errors, float, ["C", "W"])
        log_time = mean - self.ahead[:, :1].astype("f4")
        curves = np.empty((2, len(mean), path.times.size, mean.shape[1]), "f4")
        follow(mean, stretch, errors, Path._make(map(np.ascontiguousarray, path)), log_time, curves)
        return log_time, curves
