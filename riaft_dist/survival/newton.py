"""Newton's method for concave likelihoods, such as those of Cox's and frailty models."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from riaft_dist.base.types import Array

_STEPS = 200
_HALVINGS = 40
_TOLERANCE = 1e-8


class Local(NamedTuple):
    """A function's value, gradient and curvature at one point."""

    value: float
    gradient: Array
    curvature: Array  # minus the Hessian


def maximise(function: Callable[[Array], Local], start: Array) -> tuple[Array, Local]:
    """Maximise a concave function by Newton's method, halving any step that does not raise it.

    Parameters
    ----------
    function : callable
        Gives the `Local` at a point.
    start : (parameters,) array

    Returns
    -------
    point : (parameters,) array
    local : Local
        The function at that point.

    Raises
    ------
    ArithmeticError
        If no maximum is found.
    """
    point = start
    here = function(start)
    for _ in range(_STEPS):
        step = np.linalg.solve(here.curvature, here.gradient)
        if step @ here.gradient < _TOLERANCE:
            return point, here
        for _ in range(_HALVINGS):
            with np.errstate(all="ignore"):  # an overlong step overflows, and is halved
                there = function(point + step)
            if there.value >= here.value - _TOLERANCE and np.isfinite(there.curvature).all():
                break
            step = step / 2
        else:
            break
        point = point + step
        here = there
    raise ArithmeticError("the likelihood's maximum was not found")
