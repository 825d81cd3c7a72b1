"""The law of the flexible model in model files of version 2, which have no clocks.

The chance of the errors' last component, a late event, varies there with the patient and the arm.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from riaft_dist.base.types import Array
from riaft_dist.sampler.draws import MEAN, SD, WEIGHT
from riaft_dist.sampler.log_normal import on_scales


class LateEventLaw(NamedTuple):
    """A `CauseLaw` with log T = mean + stretch × (e - E e).

    With the chance `late`, e comes from the last component, whose weight is 1; or else from the
    others, by weight. Those have mean 0 together.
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
        weights, atoms, sds = self.errors[WEIGHT], self.errors[MEAN], self.errors[SD]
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

    def leverage(self) -> Array:
        return self.stretch

    def among(self, rows: Array | slice, draws: Array | slice) -> "LateEventLaw":
        by_row = (part[:, draws][rows] for part in (self.mean, self.stretch, self.late))
        return LateEventLaw._make([*by_row, self.errors[..., draws]])

    def joined(self, later: Sequence["LateEventLaw"]) -> "LateEventLaw":
        return LateEventLaw._make(np.concatenate(p, -1) for p in zip(self, *later, strict=True))
