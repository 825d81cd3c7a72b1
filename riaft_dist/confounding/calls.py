"""The refits of a sensitivity analysis, on log times that a confounding function corrects."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np

from riaft_dist.base.streams import Purpose, stream
from riaft_dist.base.types import Array
from riaft_dist.confounding.planning import given_scenarios, refit_size, refits, tipping_grids
from riaft_dist.confounding.scenarios import Scenario
from riaft_dist.confounding.tipping import SensitivityFit
from riaft_dist.effects.estimates import EffectsFit
from riaft_dist.effects.propensity import Bootstrapped
from riaft_dist.executors.calls import Role
from riaft_dist.executors.context import Context, run_units
from riaft_dist.model.fitter import Fitter
from riaft_dist.model.stage import DataSet, ModelStage
from riaft_dist.sampler.draws import pooled_schedule


def run_sensitivity(context: Context, fit: EffectsFit) -> SensitivityFit:
    """Refit under the user's scenarios, and under a grid that spans each arm's tipping points."""
    stage = fit.stage
    grids = tipping_grids(stage, fit.reported)
    given = given_scenarios(stage.plan, stage.cohort)
    scenarios = {scenario.name: scenario for scenario in chain(given, *grids.values())}
    role = Role(Refitter, (stage, fit.posterior.filled, scenarios))
    chains = defaultdict(list)
    units = refits(stage.plan, scenarios)
    for row in run_units(context, "Sensitivity", role, Refitter.run, units, stage.plan.subfolder):
        chains[row["scenario"]].append(row["means"])
    return SensitivityFit(
        fit,
        scenarios,
        grids={arm: [scenario.name for scenario in grid] for arm, grid in grids.items()},
        means={name: np.concatenate(parts, axis=-1) for name, parts in chains.items()},
    )


class Refitter(Fitter):
    """Refits the model's chains to log times that are corrected for unmeasured confounding.

    A patient given arm a has log T - Σ_l c(a, l) P(A = l | x, cluster). Each chain has its own draw
    of the propensities and of the confounding function c.

    Parameters
    ----------
    stage : ModelStage
    filled : sequence of arrays
        The codes of the missing values, in each imputation of the unadjusted fit.
    scenarios : mapping of Scenario
        By name.
    """

    def __init__(
        self, stage: ModelStage, filled: Sequence[Array], scenarios: Mapping[str, Scenario]
    ) -> None:
        super().__init__(stage)
        self.filled = filled
        self.scenarios = scenarios

    def run(self, number: int, name: str, chain: int) -> list[dict[str, Any]]:
        """Refit one chain of a scenario, and return one record of each arm's mean outcomes.

        The means are (arms, scales, draws).
        """
        stage = self.stage
        data = self.data_set(number, self.filled[number])
        fits = refit_size(stage.plan, self.scenarios[name])
        count = stage.plan.imputations * fits.chains
        with self.timings.measure("propensities"):
            c = self._draw_c(self.scenarios[name], number * fits.chains + chain, count)
            bias = self._bias(data, chain, c)
        corrected = stage.outcome.among(data.rows).shifted(-bias)
        schedule = pooled_schedule(fits.burn_in, fits.draws, count)
        draws = self.draws(data, schedule, stage.chain_stream(data, 1, chain), corrected)
        with self.timings.measure("reduction"):
            return [{"means": self.mean_outcomes(data, draws).tolist()}]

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
        return (c[cohort.arm] * Bootstrapped(cohort).scores(data.codes, rng)).sum(axis=1)
