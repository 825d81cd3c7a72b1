"""The plain model's law: log time is normal."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr

from riaft_dist.base.types import Array
from riaft_dist.sampler.draws import SD, WEIGHT
from riaft_dist.sampler.flexible.clocked_law import ClockedLaw
from riaft_dist.sampler.flexible.dial import Dial
from riaft_dist.sampler.normal_scales import survival_and_rmst


class LogNormalLaw(NamedTuple):
    """A `CauseLaw` with log T ~ N(mean, sigma²)."""

    mean: Array  # (rows, draws)
    sigma: Array  # (draws,)

    def log_time(self) -> Array:
        return self.mean

    def survival(self, time: float) -> Array:
        if time == 0:
            return np.ones(self.mean.shape)
        return ndtr((self.mean - np.log(time)) / self.sigma)

    def on_scales(self, horizon: float) -> Array:
        return np.array([self.mean, *survival_and_rmst(self.mean, self.sigma, horizon)])

    def curves(self, times: Array) -> Array:
        """Use the flexible model's kernel, of which this is a special case: it is far quicker."""
        normal = np.zeros((self.sigma.size, 1, 3))
        normal[:, 0, WEIGHT], normal[:, 0, SD] = 1, self.sigma
        ahead, dial = np.zeros((self.sigma.size, 1)), Dial(np.zeros(1), np.empty(0), 0.0)
        return ClockedLaw(self.mean.T, np.ones(self.mean.T.shape), normal, ahead, dial).curves(
            times
        )

    def survival_curves(self, times: Array) -> Array:
        return self.curves(times)[0]

    def leverage(self) -> Array:
        return np.ones(self.mean.shape)

    def among(self, rows: Array | slice, draws: Array | slice) -> "LogNormalLaw":
        return LogNormalLaw(self.mean[:, draws][rows], self.sigma[draws])

    def joined(self, later: Sequence["LogNormalLaw"]) -> "LogNormalLaw":
        return LogNormalLaw._make(map(np.hstack, zip(self, *later, strict=True)))


def on_scales(mean: Array, sigma: Array, horizon: float) -> tuple[Array, Array, Array]:
    """Compute expected log time, survival and RMST at the horizon h.

    These are E log T, P(T > h) and E min(T, h) = h P(T > h) + exp(μ + σ²/2) Φ((log h - μ) / σ - σ).
    """
    z = (math.log(horizon) - mean) / sigma
    survival = ndtr(-z)
    return mean, survival, horizon * survival + np.exp(mean + sigma**2 / 2 + log_ndtr(z - sigma))
