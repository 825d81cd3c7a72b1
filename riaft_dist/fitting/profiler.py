"""The cohort's mean outcome, were one variable set to each of some values. It needs no Ray."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from riaft_dist.base.types import Array
from riaft_dist.fitting.stage import Stage
from riaft_dist.methods.dependence import Profile, grid_of
from riaft_dist.sampler.draws import Draws, thinned
from riaft_dist.sampler.predictive import distributions_at
from riaft_dist.survival.scales import EVENT_FREE

MOST_IMPUTATIONS = 10

_DRAWS = 200
_DRAWS_TO_SORT = 10
_PATIENTS = 256


class Profiler:
    """Patients keep their other covariates, their cluster and their arm."""

    def __init__(self, stage: Stage, codes: Sequence[Array], draws: Sequence[Draws]) -> None:
        """Take some imputations' codes, (variables, patients), and their draws."""
        self.stage, self.codes = stage, codes
        self.draws = [thinned(own, _DRAWS // len(draws)) for own in draws]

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
        if cohort.size <= _PATIENTS:
            return np.arange(cohort.size)
        survival = [
            self._outcomes(draws, self.codes[0][:, block], cohort.cluster[block])[EVENT_FREE]
            for block in self.stage.blocks
        ]
        order = np.argsort(np.concatenate(survival).mean(axis=1), kind="stable")
        return np.sort(order[((np.arange(_PATIENTS) + 0.5) * cohort.size / _PATIENTS).astype(int)])

    def _outcomes(self, draws: Draws, codes: Array, cluster: Array) -> Array:
        """Compute the rows' outcomes under their own arms: (scales, rows, draws)."""
        found = np.empty((len(self.stage.scales), cluster.size, draws.size), np.float32)
        for arm, distribution in enumerate(
            distributions_at(self.stage.form, draws, codes, cluster)
        ):
            rows = np.flatnonzero(codes[-1] == arm)
            found[:, rows] = distribution.among(rows, np.s_[:]).on_scales(self.stage.horizon)
        return found
