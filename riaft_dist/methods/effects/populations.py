"""Each arm's mean outcomes in some groups of patients, added up a batch at a time."""

import numpy as np
from numpy.random import Generator

from riaft_dist.base.types import Array
from riaft_dist.methods.effects.correction import ArmSums, Corrected


class Populations:
    """`members` is (patients, populations). So are the weights, without which none is corrected.

    `shape` is the number of arms and of draws, and `times` are the last of the curves' times.
    """

    def __init__(
        self,
        kind: type[ArmSums],
        members: Array,
        weights: Array | None,
        times: Array,
        shape: tuple[int, int],
        rng: Generator,
    ) -> None:
        self.members, self.weights, self.rng = members, weights, rng
        self.sums = [kind(members.shape[1], times, shape[1]) for _ in range(shape[0])]
        self._own_times = np.s_[..., -times.size :, :]

    def add(self, arm: int, patients: Array, curves: Array, pseudo: Array | None) -> None:
        """Add their curves under the arm. `pseudo`, the cohort's, says that they were given it."""
        curves = curves[self._own_times]
        self.sums[arm].add_model(curves, self.members[patients])
        if self.weights is not None and pseudo is not None:
            seen = pseudo[self._own_times][..., patients]
            self.sums[arm].add_given(curves, seen, self.weights[patients], self.rng)

    def means(self) -> Corrected:
        """Give the means, each (populations, arms, scales, times, draws).

        A corrected one is NaN where none of the population was given the arm.
        """
        if self.weights is None:
            model = np.stack([own.model_means() for own in self.sums], axis=1)
            return Corrected(model, model, model)
        with np.errstate(invalid="ignore", divide="ignore"):
            return Corrected._make(np.stack([own.corrected(self.rng) for own in self.sums], axis=2))
