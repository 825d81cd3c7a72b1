"""The refits of a sensitivity analysis, on the effects stage's own imputations."""

from collections import defaultdict
from itertools import chain

import numpy as np

from riaft_dist.executors.calls import Role
from riaft_dist.fitting.refits import given_scenarios, refits, tipping_grids
from riaft_dist.fitting.refitter import Refitter
from riaft_dist.pipeline.context import Context
from riaft_dist.pipeline.units import run_units
from riaft_dist.results.fitted import EffectsFit, SensitivityFit


def run_sensitivity(context: Context, fit: EffectsFit) -> SensitivityFit:
    """Refit under the user's scenarios, and under a grid that spans each arm's tipping points."""
    stage = fit.stage
    grids = tipping_grids(stage, fit.averages.reported)
    scenarios = {s.name: s for s in chain(given_scenarios(stage), *grids.values())}
    role = Role(Refitter, (stage, fit.posterior.filled, scenarios))
    chains, units = defaultdict(list), refits(stage, scenarios)
    for row in run_units(context, "Sensitivity", role, Refitter.run, units, stage.plan.subfolder):
        chains[row["scenario"]].append(row["means"])
    return SensitivityFit(
        scenarios,
        grids={arm: [scenario.name for scenario in grid] for arm, grid in grids.items()},
        means={name: np.concatenate(parts, axis=-1) for name, parts in chains.items()},
    )
