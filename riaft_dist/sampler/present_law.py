"""The law of each row's log time under a chain's present state, for steps taken between sweeps."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import log_ndtr, ndtr, ndtri_exp

from riaft_dist.base.types import Array

_TINY = 1e-300


class PresentLaw(NamedTuple):
    """A row's error is h(log T) × shrink - mean, and comes from a mixture of normals.

    Log times are not centred here. The plain model has h(y) = y - centre and one component.
    """

    mean: Array  # (rows,)
    shrink: Array  # (rows,)
    arm: Array  # (rows,) whose clock h is
    knots: Array  # (knots,) log times; the outer two lie beyond any that occurs
    readings: Array  # (arms, knots) h at those
    weights: Array  # (components,)
    atoms: Array
    sigma: float

    def among(self, rows: Array | slice) -> "PresentLaw":
        return self._replace(mean=self.mean[rows], shrink=self.shrink[rows], arm=self.arm[rows])

    def error_at(self, log_time: Array) -> Array:
        reading = np.empty(log_time.size)
        for arm, own in enumerate(self.readings):
            reading[self.arm == arm] = np.interp(log_time[self.arm == arm], self.knots, own)
        return reading * self.shrink - self.mean

    def log_time_at(self, error: Array) -> Array:
        reading, log_time = (error + self.mean) / self.shrink, np.empty(error.size)
        for arm, own in enumerate(self.readings):
            log_time[self.arm == arm] = np.interp(reading[self.arm == arm], own, self.knots)
        return log_time

    def survival(self, log_time: Array) -> Array:
        above = ndtr((self.atoms[:, None] - self.error_at(log_time)) / self.sigma)
        return (self.weights @ above).clip(_TINY, 1)

    def draw_errors(self, low: Array, high: Array, rng: Generator) -> Array:
        """Draw each row's error, given that its log time lies between these, by inversion."""
        a, b = ((self.error_at(y) - self.atoms[:, None]) / self.sigma for y in (low, high))
        sign = np.where(a > 0, -1, 1)  # the lower tail keeps its precision
        log_top = log_ndtr(np.where(a > 0, -a, b))
        inside = -np.expm1(log_ndtr(np.where(a > 0, -b, a)) - log_top)
        log_mass = np.log(self.weights[:, None] * inside + _TINY) + log_top
        mass = np.exp(log_mass - log_mass.max(axis=0)).cumsum(axis=0)
        component = (mass[:-1] < rng.random(low.size) * mass[-1]).sum(axis=0)
        own = component, np.arange(low.size)
        z = ndtri_exp(log_top[own] + np.log1p(-rng.random(low.size) * inside[own]))
        return self.atoms[component] + self.sigma * (sign[own] * z).clip(a[own], b[own])
