"""What one core works out from the pooled draws. It needs no Ray."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from riaft_dist.data.cluster_level import cluster_level
from riaft_dist.diagnostics.overlap import Overlap, common_support
from riaft_dist.diagnostics.survival import time_grid
from riaft_dist.effects.pooling import Block, NodeSums, contrast_block, node_sums
from riaft_dist.effects.scales import SCALES
from riaft_dist.prediction.gaps import Copula, fit_copula
from riaft_dist.propensity import propensity_scores
from riaft_dist.sampler.cluster_terms import cluster_shifts
from riaft_dist.sampler.draws import Draws
from riaft_dist.sampler.predictive import Law, join_laws, laws_by_arm
from riaft_dist.sampler.state import Array
from riaft_dist.stages import Stage
from riaft_dist.streams import Purpose, stream
from riaft_dist.subgroups.search import Candidate, search
from riaft_dist.subgroups.tree import Node, members
from riaft_dist.timing import Timings

_CURVE_DRAWS = 20  # a mean over patients needs few
_CONSENSUS_OF = 9  # imputations
_COPULA_ROWS = 50_000


class Reducer:
    """Every draw is evaluated at the covariates of the imputation that it was fitted to."""

    def __init__(self, stage: Stage, filled: Sequence[Array], draws: Sequence[Draws]) -> None:
        """Both `filled` and `draws` have an entry for each imputation."""
        self.stage, self.cohort, self.settings = stage, stage.cohort, stage.plan.settings
        self.draws, self.timings = draws, Timings()
        self._first_gap = np.concatenate([[0], np.cumsum(stage.gaps.sum(axis=1))])
        self._filled = [codes[codes.size - self._first_gap[-1] :] for codes in filled]
        self._sizes = [part.sigma.size for part in draws]
        self.horizon = self.settings.horizon or 0.0
        self.times = time_grid(self.cohort, self.horizon)

    def timed(self, method: str, *arguments: Any) -> Any:
        with self.timings.measure("reduction"):
            return getattr(self, method)(*arguments)

    def effects(self, patients: slice) -> Block:
        laws, arm = self._laws(patients), self.cohort.arm[patients]
        outcomes = [law.on_scales(self.horizon) for law in laws]
        some = np.unique(np.linspace(0, sum(self._sizes) - 1, _CURVE_DRAWS).astype(int))
        given = (law.among(arm == index, some) for index, law in enumerate(laws))
        curves = [[law.survival(t).mean(axis=1).sum() for t in self.times] for law in given]
        return Block(*contrast_block(outcomes, arm, self.stage.pairs), np.array(curves))

    def subgroups(self, effects: Block, pair: int) -> Candidate:
        effect = effects.individual[pair, SCALES.index(self.settings.subgroup_scale), 0]
        rng = stream(self.settings.seed, Purpose.SUBGROUPS)
        codes = self._consensus
        if self.stage.slopes:  # any label of the clusters would seem to explain their own slopes
            codes = codes * ~np.append(cluster_level(self.cohort), False)[:, None]
        return search(self.cohort, self.stage.rules, codes, effect, rng)

    def nodes(self, patients: slice, trees: Sequence[Sequence[Node]]) -> list[NodeSums]:
        """A patient with a gap is in whichever nodes the draw's own imputation says."""
        completed = [self._codes(b, patients) for b in range(len(self.draws))]
        inside = [[members(tree, codes) for codes in completed] for tree in trees]
        outcomes = [law.on_scales(self.horizon) for law in self._laws(patients)]
        return node_sums(outcomes, self.stage.pairs, inside, self._sizes)

    def slope_sums(self, patients: slice) -> Array:
        """(arms, 2 + columns, draws), summed over the patients: log time in a typical cluster,
        then how far a cluster's intercept and each of its slopes would move it."""
        stage, n_arms, parts = self.stage, len(self.cohort.arm_labels), []
        assert stage.slopes
        for imputation, draws in enumerate(self.draws):
            codes, sums = self._codes(imputation, patients), []
            laws = laws_by_arm(draws, stage.rules, stage.basis, codes, [0.0] * n_arms)
            for arm, law in enumerate(laws):
                codes[-1] = arm
                columns = np.vstack([np.ones(len(law.mean)), stage.slopes.at(codes)])
                stretch = law.stretch if len(law.stretch) else np.ones(law.mean.shape)
                sums.append([law.mean.sum(axis=0), *(columns @ stretch)])
            parts.append(sums)
        return np.concatenate(parts, axis=-1)

    def overlap(self) -> Overlap:
        rng = stream(self.settings.seed, Purpose.OVERLAP)
        return common_support(propensity_scores(self.cohort, self._codes(0), rng), self.cohort.arm)

    def copula(self) -> Copula:
        levels, cutpoints = self.cohort.levels, self.stage.rules.cutpoints
        n_codes = [len(known) or cutpoints[j].size + 1 for j, known in enumerate(levels)]
        codes = self._codes(0)[:-1, :: -(-self.cohort.size // _COPULA_ROWS)]
        return fit_copula(codes, n_codes, list(map(bool, levels)))

    def _codes(self, imputation: int, patients: slice = slice(None)) -> Array:
        start, stop, _ = patients.indices(self.cohort.size)
        codes = self.stage.observed_codes[:, patients].copy()
        gaps = slice(self._first_gap[start], self._first_gap[stop])
        codes.T[self.stage.gaps[patients]] = self._filled[imputation][gaps]
        return codes

    def _laws(self, patients: slice) -> list[Law]:
        """Under each arm, in each patient's own cluster."""
        cluster, n_arms, parts = self.cohort.cluster[patients], len(self.cohort.arm_labels), []
        for imputation, draws in enumerate(self.draws):
            codes = self._codes(imputation, patients)
            shifts = cluster_shifts(draws, self.stage.slopes, codes, cluster, n_arms)
            parts.append(laws_by_arm(draws, self.stage.rules, self.stage.basis, codes, shifts))
        return list(map(join_laws, zip(*parts, strict=True)))

    @cached_property
    def _consensus(self) -> Array:
        """Codes with each gap at the imputations' median, or at their most common level."""
        some = [self._codes(b) for b in range(min(len(self.draws), _CONSENSUS_OF))]
        codes = some[0]
        for j in np.flatnonzero(np.isnan(self.cohort.values).any(axis=0)):
            gaps = np.isnan(self.cohort.values[:, j])
            drawn = np.sort([other[j, gaps] for other in some], axis=0)
            votes = (drawn[:, None] == drawn).sum(axis=0)
            chosen = votes.argmax(axis=0) if self.cohort.levels[j] else len(drawn) // 2
            codes[j, gaps] = drawn[chosen, np.arange(gaps.sum())]
        return codes
