"""One chain on log times that are corrected for a confounding function. It needs no Ray."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from riaft_dist.base.streams import Purpose, stream
from riaft_dist.base.types import Array
from riaft_dist.fitting.fitter import Fitter
from riaft_dist.fitting.refits import refit_size
from riaft_dist.fitting.stage import DataSet, Stage
from riaft_dist.methods.confounding.scenarios import Scenario
from riaft_dist.methods.propensity import draw_propensities
from riaft_dist.sampler.chain import make_response
from riaft_dist.sampler.draws import pooled_schedule


class Refitter(Fitter):
    def __init__(
        self, stage: Stage, filled: Sequence[Array], scenarios: Mapping[str, Scenario]
    ) -> None:
        """Take the effects stage's imputations in `filled`, and the scenarios by name."""
        super().__init__(stage)
        self.filled, self.scenarios = filled, scenarios

    def run(self, number: int, name: str, chain: int) -> list[dict[str, Any]]:
        """Refit one chain of a scenario, and return one record of each arm's mean outcomes.

        The means are (arms, scales, draws).
        """
        stage, (data, sampler) = self.stage, self._load(number, self.filled[number])
        fits = refit_size(stage, self.scenarios[name])
        count = stage.plan.imputations * fits.chains
        with self.timings.measure("propensities"):
            c = self._draw_c(self.scenarios[name], number * fits.chains + chain, count)
            bias = self._bias(data, chain, c)
        with self.timings.measure("chains"):
            corrected = stage.outcome.among(data.rows).shifted(-bias)
            draws = sampler.posterior(
                make_response(corrected, stage.prior),
                pooled_schedule(fits.burn_in, fits.draws, count),
                stage.chain_stream(data, 1, chain),
            )
        with self.timings.measure("reduction"):
            return [{"means": self._mean_outcomes(data, draws).tolist()}]

    def _draw_c(self, scenario: Scenario, place: int, count: int) -> Array:
        """Draw one chain's confounding function c from a Latin hypercube.

        Each range has one chain in each of `count` equal parts.
        """
        rng = stream(self.stage.plan.settings.seed, Purpose.CONFOUNDING)
        quantiles = [(rng.permutation(count) + rng.random(count)) / count for _ in scenario.limits]
        return scenario.at(np.array(quantiles)[:, place])

    def _bias(self, data: DataSet, chain: int, c: Array) -> Array:
        """Compute Σ over l of c(a, l) P(A = l | x, cluster), for each fitted row and its arm a."""
        cohort = self.stage.cohort.among(data.rows)
        rng = stream(self.stage.plan.settings.seed, Purpose.CONFOUNDING, data.number, chain)
        return (c[cohort.arm] * draw_propensities(cohort, data.codes, rng)).sum(axis=1)
