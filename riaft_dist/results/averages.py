"""The average effects of a fit: the model's own, and those that are reported."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from riaft_dist.base.types import Array
from riaft_dist.fitting.stage import Stage
from riaft_dist.methods.diagnostics.monte_carlo import monte_carlo_error
from riaft_dist.methods.effects.averages import ArmMeans, summarise_about
from riaft_dist.methods.effects.pooling import ATE, ATT, summarise


@dataclass
class Averages:
    """Draws are (pairs, estimands, scales, draws), and summaries end in an axis of 3 instead.

    Log time is never corrected: it depends on times that no follow-up reaches.
    """

    stage: Stage
    totals: Array  # as in `Block`
    means: ArmMeans

    @cached_property
    def model_draws(self) -> Array:
        cohort, draws = self.stage.cohort, self.totals.copy()
        draws[:, ATE] /= cohort.size
        for pair, (treatment, _) in enumerate(self.stage.pairs):
            draws[pair, ATT] /= (cohort.arm == treatment).sum()
        return draws

    @cached_property
    def points(self) -> Array:
        """The corrected draws whose mean is the estimate."""
        return self._corrected(self.means.points, self.means.given_points)

    @cached_property
    def draws(self) -> Array:
        """The corrected draws that give the limits."""
        return self._corrected(self.means.draws, self.means.given_draws)

    @cached_property
    def model(self) -> Array:
        return np.moveaxis(summarise(self.model_draws), 0, -1)

    @cached_property
    def reported(self) -> Array:
        if not self.stage.is_corrected:
            return self.model
        return np.moveaxis(summarise_about(self.points, self.draws), 0, -1)

    @cached_property
    def monte_carlo_error(self) -> float:
        return monte_carlo_error(self.points, self.draws, self.stage.plan.imputations)

    def _corrected(self, curves: Array, given: Array) -> Array:
        draws = self.model_draws.copy()
        if self.stage.is_corrected:
            timed = np.s_[-curves.shape[1] :]
            for pair, (a, b) in enumerate(self.stage.pairs):
                draws[pair, ATE, timed] = curves[a, :, -1] - curves[b, :, -1]
                draws[pair, ATT, timed] = given[a, a] - given[a, b]
        return draws
