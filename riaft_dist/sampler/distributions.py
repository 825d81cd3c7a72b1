"""The conditional survival distribution that each draw gives each row.

Here are the interface that all models share, and the distributions that have closed forms.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol, Self

import numpy as np
from numpy import float32
from scipy.special import log_ndtr, ndtr

from riaft_dist.base.types import Array
from riaft_dist.sampler.draws import MEAN, SD, WEIGHT
from riaft_dist.sampler.flexible.distribution import FlexibleDistribution
from riaft_dist.sampler.flexible.time_transformation import TimeTransformation
from riaft_dist.sampler.jit import entry, vectorised
from riaft_dist.sampler.normal import negative_exp, scaled_tail

_LEAST_POWER = -80.0  # of e, within float32


class ConditionalDistribution(Protocol):
    """The distribution of the outcome for some rows under one arm."""

    def on_scales(self, horizon: float) -> Array:
        """Compute the outcome on each scale: (scales, rows, draws)."""

    def curves(self, times: Array) -> Array:
        """Compute the scales that are curves, at ascending times: (scales, draws, times, rows)."""

    def among(self, rows: Array | slice, draws: Array | slice) -> Self:
        """Take the distribution of some rows under some draws."""

    def joined(self, later: Sequence[Self]) -> Self:
        """Append the draws of other distributions of the same rows."""


class CauseSpecificDistribution(ConditionalDistribution, Protocol):
    """The time to one kind of event. Its scales are log time, survival and RMST."""

    def log_time(self) -> Array:
        """Compute E log T: (rows, draws)."""

    def survival(self, time: float) -> Array:
        """Compute P(T > time): (rows, draws)."""

    def survival_curves(self, times: Array) -> Array:
        """Compute P(T > t) alone, at ascending times: float32 (draws, times, rows)."""

    def intercept_derivative(self) -> Array:
        """Compute how far a unit of a cluster's intercept moves E log T: (rows, draws)."""


class LogNormalDistribution(NamedTuple):
    """A `CauseSpecificDistribution` with log T ~ N(mean, sigma²)."""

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
        normal[:, 0, WEIGHT] = 1
        normal[:, 0, SD] = self.sigma
        offsets = np.zeros((self.sigma.size, 1))
        identity = TimeTransformation(np.zeros(1), np.empty(0), 0.0)
        return FlexibleDistribution(
            self.mean.T, np.ones(self.mean.T.shape), normal, offsets, identity
        ).curves(times)

    def survival_curves(self, times: Array) -> Array:
        return self.curves(times)[0]

    def intercept_derivative(self) -> Array:
        return np.ones(self.mean.shape)

    def among(self, rows: Array | slice, draws: Array | slice) -> "LogNormalDistribution":
        return LogNormalDistribution(self.mean[:, draws][rows], self.sigma[draws])

    def joined(self, later: Sequence["LogNormalDistribution"]) -> "LogNormalDistribution":
        return LogNormalDistribution._make(map(np.hstack, zip(self, *later, strict=True)))


def on_scales(mean: Array, sigma: Array, horizon: float) -> tuple[Array, Array, Array]:
    """Compute a log-normal time's expected log time, survival and restricted mean (RMST).

    With z = (log h - μ) / σ, survival is Φ(-z), and E min(T, h) = h Φ(-z) + exp(μ + σ²/2) Φ(z - σ).

    Parameters
    ----------
    mean, sigma
        μ and σ of log time, in shapes that broadcast.
    horizon
        The time h.

    Returns
    -------
    log_time, survival, rmst
        The first is `mean` itself, and the others have the common shape.
    """
    z = (math.log(horizon) - mean) / sigma
    survival = ndtr(-z)
    return mean, survival, horizon * survival + np.exp(mean + sigma**2 / 2 + log_ndtr(z - sigma))


def survival_and_rmst(mean: Array, sigma: Array, horizon: float) -> Array:
    """Compute the survival and RMST of `on_scales` quickly, in float32.

    Parameters
    ----------
    mean : (rows, draws)
    sigma : (draws,)

    Returns
    -------
    (2, rows, draws)
        Survival at the horizon, and then RMST.
    """
    z = np.ascontiguousarray((math.log(horizon) - mean) / sigma, "f4")
    scales = np.empty((2, *z.shape), "f4")
    _fill_survival_and_rmst(z, sigma.astype("f4"), scales)
    scales[1] *= horizon
    return scales


@vectorised
def _fill_row(z: Array, sigma: Array, survival: Array, share: Array) -> None:
    """With z = (log h - μ) / σ, survival is Φ(-z), and RMST / h adds exp(σ²/2 - σ z) Φ(z - σ)."""
    least = float32(_LEAST_POWER)
    for i in range(z.size):
        tail = negative_exp(max(float32(-0.5) * z[i] * z[i], least)) * scaled_tail(abs(z[i]))
        survival[i] = tail if z[i] > 0 else float32(1) - tail
    for i in range(z.size):
        gap = z[i] - sigma[i]
        power = sigma[i] * (float32(0.5) * sigma[i] - z[i])
        tail = negative_exp(max(float32(-0.5) * z[i] * z[i], least)) * scaled_tail(abs(gap))
        whole = negative_exp(min(max(power, least), float32(0)))
        share[i] = survival[i] + (whole - tail if gap > 0 else tail)


@entry
def _fill_survival_and_rmst(z: Array, sigma: Array, scales: Array) -> None:
    for row in range(len(z)):
        _fill_row(z[row], sigma, scales[0, row], scales[1, row])


class LateEventDistribution(NamedTuple):
    """The `CauseSpecificDistribution` of flexible models in files of version 2.

    It has log T = mean + stretch × (e - E e). With the chance `late`, e comes from the last
    component, whose weight is 1; or else from the others, by weight. Those have mean 0 together.
    """

    mean: Array  # (rows, draws)
    stretch: Array  # (rows, draws)
    late: Array  # (rows, draws); 0 if there is one component
    errors: Array  # (3, components, draws): weight, mean and standard deviation

    def log_time(self) -> Array:
        return self.mean

    def survival(self, time: float) -> Array:
        return self.curves(np.array([time]))[0, :, 0].T

    def on_scales(self, horizon: float) -> Array:
        survival, rmst = self.curves(np.array([horizon]))[:, :, 0]
        return np.array([self.mean, survival.T, rmst.T])

    def curves(self, times: Array) -> Array:
        weights = self.errors[WEIGHT]
        atoms = self.errors[MEAN]
        sds = self.errors[SD]
        found = np.zeros((2, times.size, *self.mean.shape))
        for j in range(len(weights)):
            chance = weights[j] * (self.late if 0 < j == len(weights) - 1 else 1 - self.late)
            mean = self.mean + self.stretch * (atoms[j] - self.late * atoms[-1])
            for k, time in enumerate(times):
                _, survival, rmst = on_scales(mean, self.stretch * sds[j], max(time, 1e-300))
                found[:, k] += chance * survival, chance * rmst
        return found.transpose(0, 3, 1, 2)

    def survival_curves(self, times: Array) -> Array:
        return np.ascontiguousarray(self.curves(times)[0], np.float32)

    def intercept_derivative(self) -> Array:
        return self.stretch

    def among(self, rows: Array | slice, draws: Array | slice) -> "LateEventDistribution":
        by_row = (part[:, draws][rows] for part in (self.mean, self.stretch, self.late))
        return LateEventDistribution._make([*by_row, self.errors[..., draws]])

    def joined(self, later: Sequence["LateEventDistribution"]) -> "LateEventDistribution":
        return LateEventDistribution._make(
            np.concatenate(p, -1) for p in zip(self, *later, strict=True)
        )
