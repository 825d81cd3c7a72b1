"""The flexible model's conditional survival distribution, and the quadrature rules for its RMST."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from riaft_dist.base.types import Array
from riaft_dist.sampler.flexible.quadrature import Quadrature, integrate
from riaft_dist.sampler.flexible.time_transformation import TimeTransformation

# Shares of the last time at which RMST's integral has a point, besides the knots and the times.
_SHARES = np.array([0.002, 1 / 80, 1 / 40, 0.05, 0.1, 0.2, 0.3, 0.4, 0.55, 0.7, 0.85])
_CLOSE = 0.15  # in log time: a point this near one of the times is not needed
_STRAIGHT = 1e-7  # a smaller change of slope is none
_NUDGE = 0.05  # of an intercept, for a central difference
_NEVER = 1e-300  # stands for time 0


class FlexibleDistribution(NamedTuple):
    """A `CauseSpecificDistribution` with h(log T) = mean + stretch × e, where e has mean 0.

    Where events are seen at visits, survival and RMST are those of the recorded time.
    """

    mean: Array  # (draws, rows)
    stretch: Array  # (draws, rows)
    errors: Array  # (draws, components, 3), as in `Draws`
    offsets: Array  # (draws, knots): h(y) - y at each knot
    transformation: TimeTransformation

    def log_time(self) -> Array:
        log_time, _ = self._integrate(self._quadrature(np.empty(0), with_log_time=True))
        return log_time.T

    def survival(self, time: float) -> Array:
        return self.survival_curves(np.array([time], float))[:, 0].T

    def survival_curves(self, times: Array) -> Array:
        _, (survival, _) = self._integrate(self._step_quadrature(times.clip(_NEVER), times))
        return survival

    def on_scales(self, horizon: float) -> Array:
        log_time, curves = self._integrate(
            self._quadrature(np.array([horizon], float), with_log_time=True)
        )
        return np.array([log_time.T, *curves[:, :, 0].transpose(0, 2, 1)], order="C")

    def curves(self, times: Array) -> Array:
        _, curves = self._integrate(self._quadrature(times, with_log_time=False))
        return curves

    def intercept_derivative(self) -> Array:
        up, down = (self._replace(mean=self.mean + s * self.stretch) for s in (_NUDGE, -_NUDGE))
        return (up.log_time() - down.log_time()) / (2 * _NUDGE)

    def among(self, rows: Array | slice, draws: Array | slice) -> "FlexibleDistribution":
        mean, stretch = self.mean[draws][:, rows], self.stretch[draws][:, rows]
        return FlexibleDistribution(
            mean, stretch, self.errors[draws], self.offsets[draws], self.transformation
        )

    def joined(self, later: Sequence["FlexibleDistribution"]) -> "FlexibleDistribution":
        *by_draw, _ = zip(self, *later, strict=True)
        return FlexibleDistribution._make([*map(np.concatenate, by_draw), self.transformation])

    def _quadrature(self, times: Array, with_log_time: bool) -> Quadrature:
        """Choose the points for curves at those times, and then those for expected log time.

        The inverse of h is a line, plus a kink at the image of each knot.
        """
        knots = self.transformation.knots
        transformed = knots + self.offsets
        kinks = np.diff(np.diff(knots) / np.diff(transformed).clip(1e-12), prepend=1, append=1)
        kinks[np.abs(kinks) < _STRAIGHT] = 0
        zeros = np.zeros(kinks.shape)
        no_times = (np.empty(0), np.empty(0, np.int64))
        at_knots = Quadrature(
            kinks != 0, transformed, zeros, zeros, kinks, np.zeros(knots.size), *no_times
        )
        if not times.size:
            return at_knots
        times = times.astype(float).clip(_NEVER)
        quadrature = (
            self._visit_quadrature(times)
            if self.transformation.visits.size
            else self._continuous_quadrature(times, kinks)
        )
        if with_log_time:
            return Quadrature._make(
                np.concatenate(both, -1) for both in zip(quadrature, at_knots, strict=True)
            )
        return quadrature

    def _continuous_quadrature(self, times: Array, kinks: Array) -> Quadrature:
        """Make the rule that integrates survival between points at which h may change its slope.

        Survival's mean over an interval of log time is exact. The tilt allows for dt = t d(log t).
        """
        knots = np.exp(self.transformation.knots)
        grid = times[-1] * _SHARES
        apart = np.abs(np.log(grid[:, None] / times)).min(axis=1) > _CLOSE
        shared = np.union1d(times, grid[apart])
        points = np.union1d(shared, knots[knots < times[-1]])
        visited = np.isin(points, shared) | (kinks != 0) @ (knots[:, None] == points)
        visited[:, 0] = True
        passed = np.maximum.accumulate(np.where(visited, np.arange(points.size), -1), axis=1)
        before = np.column_stack([np.full(len(visited), -1), passed[:, :-1]])
        transformed = self._transform(points)
        widths = points - points[before]
        area = widths / (transformed - np.take_along_axis(transformed, before, 1)).clip(1e-9)
        # Over a ratio r of times, the weight's centre lies 1/(1 - 1/r) - 1/log r along the way.
        spans = (np.log(points) - np.log(points)[before]).clip(1e-4)
        tilt = widths * (0.5 + 1 / np.expm1(-spans) + 1 / spans)
        area = np.where(before < 0, 0, area)
        tilt = np.where(before < 0, -points / 2, tilt)
        step = np.zeros(points.size)
        zeros = np.zeros(area.shape)
        step[0] = points[0]
        return Quadrature(
            visited, transformed, area, tilt, zeros, step, times, points.searchsorted(times)
        )

    def _visit_quadrature(self, times: Array) -> Quadrature:
        """Add up a survival curve that steps down at each visit. A recorded 0 counts as 0."""
        visits = self.transformation.visits
        visits = np.where(visits == self.transformation.zero, _NEVER, visits)
        beyond = times[-1] * _SHARES
        points = np.concatenate([times, visits[visits < times[-1]], beyond[beyond > visits[-1]]])
        return self._step_quadrature(np.unique(points), times)

    def _step_quadrature(self, points: Array, times: Array) -> Quadrature:
        transformed = self._transform(self._as_seen(points))
        zeros = np.zeros(transformed.shape)
        step = np.diff(points, prepend=0)
        return Quadrature(
            zeros == 0, transformed, zeros, zeros, zeros, step, times, points.searchsorted(times)
        )

    def _as_seen(self, times: Array) -> Array:
        """Move each time back to the last visit, unless follow-up has ended by then."""
        visits = self.transformation.visits
        if not visits.size:
            return times.clip(_NEVER)
        recorded = np.where(visits == self.transformation.zero, 0, visits)
        last = np.concatenate([[_NEVER], visits])[recorded.searchsorted(times, "right")]
        return np.where(times > visits[-1], times, last)

    def _transform(self, times: Array) -> Array:
        """Evaluate each draw's h at the logarithms of these times: (draws, times)."""
        log_times = np.log(times)
        knots = self.transformation.knots
        hats = np.array([np.interp(log_times, knots, hat) for hat in np.eye(knots.size)])
        return log_times + self.offsets @ hats

    def _integrate(self, quadrature: Quadrature) -> tuple[Array, Array]:
        mean, stretch = (np.require(part, "f4", ["C", "W"]) for part in (self.mean, self.stretch))
        errors = np.require(self.errors, float, ["C", "W"])
        log_time = mean - self.offsets[:, :1].astype("f4")
        curves = np.empty((2, len(mean), quadrature.times.size, mean.shape[1]), "f4")
        quadrature = Quadrature._make(map(np.ascontiguousarray, quadrature))
        integrate(mean, stretch, errors, quadrature, log_time, curves)
        return log_time, curves
