"""The flexible model's law: an arm's clock reads log time as a mixture of normals."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from riaft_dist.base.types import Array
from riaft_dist.sampler.flexible.dial import Dial
from riaft_dist.sampler.flexible.tails import Path, follow

# Shares of the last time at which RMST's integral has a point, besides the knots and the times.
_SHARES = np.array([0.002, 1 / 80, 1 / 40, 0.05, 0.1, 0.2, 0.3, 0.4, 0.55, 0.7, 0.85])
_NUDGE = 0.05  # of an intercept, for a central difference
_NEVER = 1e-300  # stands for time 0


class ClockedLaw(NamedTuple):
    """A `Law` with h(log T) = mean + stretch × e, where e has mean 0.

    Where events are seen at visits, survival and RMST are those of the recorded time.
    """

    mean: Array  # (draws, rows)
    stretch: Array  # (draws, rows)
    errors: Array  # (draws, components, 3), as in `Draws`
    ahead: Array  # (draws, knots): h - y
    dial: Dial

    def log_time(self) -> Array:
        """Compute E log T. The inverse of h is a line, plus a bend at each knot's reading."""
        knots = self.dial.knots
        readings, none = knots + self.ahead, np.zeros(knots.size)
        slopes = np.diff(knots) / np.diff(readings).clip(1e-12)
        bends = np.diff(slopes, prepend=1, append=1)
        path = Path(readings, np.zeros(bends.shape), bends, none, none, np.empty(0, np.int64))
        log_time, _ = self._follow(path)
        return log_time.T

    def survival(self, time: float) -> Array:
        reading, none = self._readings(self._as_seen(np.array([time]))), np.zeros(1)
        zeros = np.zeros(reading.shape)
        _, (survival, _) = self._follow(Path(reading, zeros, zeros, none, none, np.array([0])))
        return survival[:, 0].T

    def on_scales(self, horizon: float) -> Array:
        survival, rmst = self.curves(np.array([horizon]))[:, :, 0]
        return np.array([self.log_time(), survival.T, rmst.T], order="C")

    def curves(self, times: Array) -> Array:
        times = times.clip(_NEVER)
        path = self._by_visits(times) if self.dial.visits.size else self._smoothly(times)
        _, curves = self._follow(path)
        np.minimum(curves[1], times[:, None], out=curves[1])
        return curves

    def leverage(self) -> Array:
        up, down = (self._replace(mean=self.mean + s * self.stretch) for s in (_NUDGE, -_NUDGE))
        return (up.log_time() - down.log_time()) / (2 * _NUDGE)

    def among(self, rows: Array | slice, draws: Array | slice) -> "ClockedLaw":
        mean, stretch = self.mean[draws][:, rows], self.stretch[draws][:, rows]
        return ClockedLaw(mean, stretch, self.errors[draws], self.ahead[draws], self.dial)

    def joined(self, later: Sequence["ClockedLaw"]) -> "ClockedLaw":
        *by_draw, _ = zip(self, *later, strict=True)
        return ClockedLaw._make([*map(np.concatenate, by_draw), self.dial])

    def _smoothly(self, times: Array) -> Path:
        """Integrate survival between points at which the clock may bend.

        Its mean over a stretch of log time is exact. The tilt allows for time's weight in that.
        """
        knots = np.exp(self.dial.knots)
        points = np.unique(np.concatenate([times, times[-1] * _SHARES, knots[knots < times[-1]]]))
        readings, widths, none = self._readings(points), np.diff(points), np.zeros(points.size)
        area = np.zeros(readings.shape)
        area[:, 1:] = widths / np.diff(readings).clip(1e-9)
        # Over a ratio r of times, the weight's centre lies 1/(1 - 1/r) - 1/log r along the way.
        spans = np.diff(np.log(points)).clip(1e-4)
        centres = -1 / np.expm1(-spans) - 1 / spans
        tilt = np.concatenate([[-points[0] / 2], widths * (0.5 - centres)])
        step = np.concatenate([[points[0]], none[1:]])
        return Path(readings, area, np.zeros(area.shape), tilt, step, points.searchsorted(times))

    def _by_visits(self, times: Array) -> Path:
        """Add up a survival curve that steps down at each visit. A recorded 0 counts as 0."""
        visits = np.where(self.dial.visits == self.dial.zero, _NEVER, self.dial.visits)
        beyond = times[-1] * _SHARES
        points = np.concatenate([times, visits[visits < times[-1]], beyond[beyond > visits[-1]]])
        points = np.unique(points)
        readings = self._readings(self._as_seen(points))
        zeros, step = np.zeros(readings.shape), np.diff(points, prepend=0)
        return Path(readings, zeros, zeros, np.zeros(points.size), step, points.searchsorted(times))

    def _as_seen(self, times: Array) -> Array:
        """Move each time back to the last visit, unless follow-up has ended by then."""
        visits = self.dial.visits
        if not visits.size:
            return times.clip(_NEVER)
        recorded = np.where(visits == self.dial.zero, 0, visits)
        last = np.concatenate([[_NEVER], visits])[recorded.searchsorted(times, "right")]
        return np.where(times > visits[-1], times, last)

    def _readings(self, times: Array) -> Array:
        """Read each draw's clock at these times: (draws, times)."""
        log_times, knots = np.log(times), self.dial.knots
        hats = np.array([np.interp(log_times, knots, hat) for hat in np.eye(knots.size)])
        return log_times + self.ahead @ hats

    def _follow(self, path: Path) -> tuple[Array, Array]:
        mean, stretch, errors = (
            np.require(part, float, "CW") for part in (self.mean, self.stretch, self.errors)
        )
        log_time = mean - self.ahead[:, :1]
        curves = np.empty((2, len(mean), path.point_of.size, mean.shape[1]))
        follow(mean, stretch, errors, Path._make(map(np.ascontiguousarray, path)), log_time, curves)
        return log_time, curves
