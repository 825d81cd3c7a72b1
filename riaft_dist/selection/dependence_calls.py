"""The partial dependence on each selected variable, from the effects' model or a short fit."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from riaft_dist.base.timing import timed_as
from riaft_dist.base.types import Array
from riaft_dist.data.cohort import Cohort
from riaft_dist.executors.context import Context
from riaft_dist.model.ledger import draw_posterior
from riaft_dist.model.pooling import PooledDraws, Pooling, Step
from riaft_dist.planning.plan import Plan
from riaft_dist.sampler.draws import Draws, thinned
from riaft_dist.sampler.predictive import distributions_at
from riaft_dist.selection.dependence import (
    PROFILE_DRAWS,
    PROFILE_PATIENTS,
    DependenceFit,
    Profile,
    grid_of,
)
from riaft_dist.selection.planning import dependence_plan
from riaft_dist.survival.scales import EVENT_FREE

_MOST_IMPUTATIONS = 10
_DRAWS_TO_SORT = 10


def run_dependence(
    context: Context, plan: Plan, cohort: Cohort, selected: Sequence[str], pooling: Pooling | None
) -> DependenceFit:
    """Compute the profile of each selected variable. `pooling` is that of any effects."""
    if not plan.effects:
        plan, cohort = dependence_plan(plan, cohort)
    assert plan.settings.horizon
    profiles = []
    if selected:
        pooling = pooling or Pooling(context, draw_posterior(context, plan, cohort, "dependence"))
        steps = {f"of {name}": Step(_profile, (name,)) for name in selected}
        profiles = pooling.values("Dependence", steps)
    return DependenceFit(cohort.outcome.kind, plan.settings.horizon, profiles)


@timed_as("dependence")
def _profile(pooled: PooledDraws, variable: str) -> Profile:
    return pooled.kept(PartialDependence).profile(variable)


class PartialDependence:
    """Averages the outcome over patients who keep their other covariates, cluster and arm."""

    def __init__(self, pooled: PooledDraws) -> None:
        self.stage = pooled.stage
        self.codes = pooled.first_codes(_MOST_IMPUTATIONS)
        count = len(self.codes)
        self.draws = [thinned(own, PROFILE_DRAWS // count) for own in pooled.draws[:count]]

    def profile(self, variable: str) -> Profile:
        cohort, patients = self.stage.cohort, self._patients
        j = cohort.names.index(variable)
        grid, parts = grid_of(cohort.values[:, j], bool(cohort.levels[j])), []
        own = grid if cohort.levels[j] else self.stage.rules.cutpoints[j].searchsorted(grid)
        repeated = np.tile(patients, grid.size)
        for codes, draws in zip(self.codes, self.draws, strict=True):
            changed = codes.take(repeated, axis=1)
            changed[j] = own.repeat(patients.size)
            found = self._outcomes(draws, changed, cohort.cluster[repeated])
            parts.append(found.reshape(len(found), grid.size, patients.size, -1).mean(axis=2))
        return Profile(variable, cohort.levels[j], grid, np.concatenate(parts, -1, dtype=float))

    @cached_property
    def _patients(self) -> Array:
        """All patients, or some that are evenly spaced in their prognosis and so stand for all."""
        cohort, draws = self.stage.cohort, thinned(self.draws[0], _DRAWS_TO_SORT)
        if cohort.size <= PROFILE_PATIENTS and not cohort.is_weighted:
            return np.arange(cohort.size)
        survival = [
            self._outcomes(draws, self.codes[0][:, block], cohort.cluster[block])[EVENT_FREE]
            for block in self.stage.blocks
        ]
        order = np.argsort(np.concatenate(survival).mean(axis=1), kind="stable")
        places = (np.arange(PROFILE_PATIENTS) + 0.5) * cohort.weights.sum() / PROFILE_PATIENTS
        return np.sort(order[cohort.weights[order].cumsum().searchsorted(places, "right")])

    def _outcomes(self, draws: Draws, codes: Array, cluster: Array) -> Array:
        """Compute the rows' outcomes under their own arms: (scales, rows, draws)."""
        found = np.empty((len(self.stage.scales), cluster.size, draws.size), np.float32)
        for arm, distribution in enumerate(
            distributions_at(self.stage.form, draws, codes, cluster)
        ):
            rows = np.flatnonzero(codes[-1] == arm)
            found[:, rows] = distribution.among(rows, np.s_[:]).on_scales(self.stage.horizon)
        return found
