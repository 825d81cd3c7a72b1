"""Natural cubic splines, in coordinates where the penalty on ∫f''² is a plain ridge."""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import null_space

from riaft_dist.base.types import Array

KNOTS = 10


class Spline:
    """A natural cubic spline basis for one variable.

    Column 0 is the straight line, and the others bend. All sum to zero over the data.
    """

    def __init__(self, x: Array) -> None:
        distinct = np.unique(x)
        self.knots = np.quantile(distinct, np.linspace(0, 1, min(KNOTS, distinct.size)))
        self._cardinal = CubicSpline(self.knots, np.eye(self.knots.size), bc_type="natural")
        second, width = self._cardinal(self.knots, 2), np.diff(self.knots)[:, None]
        # f'' is linear between knots, so its square integrates to width × (mean² + slope² / 12).
        means, rises = (second[1:] + second[:-1]) / 2, np.diff(second, axis=0) / 12**0.5
        root = np.vstack([means * width**0.5, rises * width**0.5])
        centred = null_space(self._values(x).mean(axis=0, keepdims=True))
        _, sizes, turn = np.linalg.svd(root @ centred)
        scales = np.concatenate([[1], sizes[-2] / sizes[-2::-1]]) if sizes.size > 1 else 1
        self._transform = centred @ turn[::-1].T * scales

    def __call__(self, x: Array) -> Array:
        return self._values(x) @ self._transform

    def _values(self, x: Array) -> Array:
        inside = np.clip(x, self.knots[0], self.knots[-1])
        return self._cardinal(inside) + (x - inside)[:, None] * self._cardinal(inside, 1)
