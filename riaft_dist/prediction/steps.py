"""A curve that can be called, as scikit-survival's users and scorers expect."""

from typing import Any

import numpy as np

from riaft_dist.base.errors import InputError
from riaft_dist.base.types import Array


class StepFunction:
    """A step function that is `y[i]` from `x[i]` until the next x, and `start` before the first."""

    def __init__(self, x: Array, y: Array, start: float) -> None:
        self.x = x
        self.y = y
        self.start = start
        self.a = 1.0
        self.b = 0.0
        self.domain = (0.0, float(x[-1]))

    def __call__(self, times: Any) -> Any:
        asked = np.asarray(times, float)
        if not ((asked >= 0) & (asked <= self.x[-1])).all():
            raise InputError(
                f"This curve runs from 0 to {self.x[-1]:g}, the longest time in fit. "
                "predict_survival extrapolates beyond it."
            )
        return np.append(self.start, self.y)[self.x.searchsorted(asked, "right")]

    def __repr__(self) -> str:
        return f"StepFunction(x={self.x!r}, y={self.y!r})"


def as_steps(times: Array, curves: Array, start: float) -> Array:
    """Make an array with a function for each row of curves."""
    return np.array([StepFunction(times, curve, start) for curve in curves], object)
