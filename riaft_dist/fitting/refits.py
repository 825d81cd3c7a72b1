"""Which refits a sensitivity analysis makes."""

import math
from dataclasses import replace
from typing import Any

from riaft_dist.base.types import Array
from riaft_dist.fitting.plan import Fits
from riaft_dist.fitting.stage import Stage
from riaft_dist.methods.confounding.scenarios import Scenario, grid_for, read_scenarios
from riaft_dist.methods.effects.pooling import ATE, LOWER, UPPER
from riaft_dist.survival.scales import LOG_TIME

_CHAINS, _CHAINS_FOR_RANGES = 8, 40  # each has its own draw of the propensities and of c
_DRAWS = 1000
_MARGIN = 1.3  # the grid reaches this far past the limit that is farthest from zero


def given_scenarios(stage: Stage) -> list[Scenario]:
    return read_scenarios(stage.plan.settings.confounding, stage.cohort.arm_labels, [])


def tipping_grids(stage: Stage, averages: Array) -> dict[str, list[Scenario]]:
    """Make, for each arm but the reference, scenarios that move all its contrasts across zero.

    `averages` is (pairs, estimands, scales, 3), as `summarise` gives each effect.
    """
    arms, farthest = stage.cohort.arm_labels, dict[int, float]()
    for (treatment, _), effect in zip(stage.pairs, averages[:, ATE, LOG_TIME], strict=True):
        farthest[treatment] = max(farthest.get(treatment, 0), effect[UPPER], -effect[LOWER])
    return {
        arms[arm]: grid_for(arm, arms, float(f"{max(_MARGIN * limit, 0.01):.2g}"))
        for arm, limit in farthest.items()
    }


def refit_size(stage: Stage, scenario: Scenario) -> Fits:
    """Size a scenario's refit: more and shorter chains than the stage's, unless they are set."""
    settings, imputations = stage.plan.settings, stage.plan.imputations
    chains = settings.chains or math.ceil(_CHAINS / imputations)
    if not scenario.fixed:  # too few would not span a range, whatever --chains says
        chains = max(chains, math.ceil(_CHAINS_FOR_RANGES / imputations))
    return replace(stage.fits, chains=chains, draws=settings.draws or _DRAWS)


def refits(stage: Stage, scenarios: dict[str, Scenario]) -> list[dict[str, Any]]:
    """List the arguments of each `Refitter.run`. Where c is 0, the stage's own fits serve."""
    return [
        {"data set": number, "scenario": name, "chain": chain}
        for number in range(stage.plan.imputations)
        for name, scenario in scenarios.items()
        if scenario.limits.any()
        for chain in range(refit_size(stage, scenario).chains)
    ]
