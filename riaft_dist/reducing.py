"""What one core works out from the pooled draws. It needs no Ray."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from riaft_dist.diagnostics.overlap import Overlap, common_support, propensity_scores
from riaft_dist.diagnostics.survival import time_grid
from riaft_dist.effects.pooling import Block, NodeSums, contrast_block, node_sums
from riaft_dist.effects.scales import SCALES
from riaft_dist.prediction.gaps import Copula, fit_copula
from riaft_dist.sampler.draws import Draws, join_draws
from riaft_dist.sampler.evaluation import evaluate_forests
from riaft_dist.sampler.state import Array
from riaft_dist.stages import DataSet, Stage
from riaft_dist.streams import Purpose, stream
from riaft_dist.subgroups.search import Candidate, search
from riaft_dist.subgroups.tree import Node, members

_CURVE_DRAWS = 20  # a mean over patients needs few
_CONSENSUS_OF = 9  # imputations
_COPULA_ROWS = 50_000


class Reducer:
    """Every draw is evaluated at the covariates of the imputation that it was fitted to."""

    def __init__(self, stage: Stage, fitted: Sequence[tuple[DataSet, Draws]]) -> None:
        self.stage, self.cohort, self.settings = stage, stage.cohort, stage.plan.settings
        self.codes = [codes for data, _ in fitted if (codes := data.cohort_codes) is not None]
        self.draws = [draws for _, draws in fitted]
        self.sigma = np.concatenate([draws.sigma for draws in self.draws])
        self.horizon = self.settings.horizon or 0.0
        self.times = time_grid(self.cohort, self.horizon)

    def effects(self, patients: slice) -> Block:
        means, arm = self._means(patients), self.cohort.arm[patients]
        individual, totals = contrast_block(means, self.sigma, arm, self.stage.pairs, self.horizon)
        some = np.unique(np.linspace(0, self.sigma.size - 1, _CURVE_DRAWS).astype(int))
        curves = np.zeros((len(means), self.times.size))
        with np.errstate(divide="ignore"):
            log_times = np.log(self.times)[:, None, None]
        for index, mean in enumerate(means):
            z = (mean[np.ix_(arm == index, some)] - log_times) / self.sigma[some]
            curves[index] = ndtr(z).mean(axis=2).sum(axis=1)
        return Block(individual, totals, curves)

    def subgroups(self, effects: Block, pair: int) -> Candidate:
        effect = effects.individual[pair, SCALES.index(self.settings.subgroup_scale), 0]
        rng = stream(self.settings.seed, Purpose.SUBGROUPS)
        return search(self.cohort, self.stage.rules, self._consensus(), effect, rng)

    def nodes(self, patients: slice, trees: Sequence[Sequence[Node]]) -> list[NodeSums]:
        """A patient with a gap is in whichever nodes the draw's own imputation says."""
        sizes = [draws.sigma.size for draws in self.draws]
        inside = [[members(tree, codes[:, patients]) for codes in self.codes] for tree in trees]
        means = self._means(patients)
        return node_sums(means, self.sigma, self.stage.pairs, self.horizon, inside, sizes)

    def overlap(self) -> Overlap:
        rng = stream(self.settings.seed, Purpose.OVERLAP)
        return common_support(propensity_scores(self.cohort, self.codes[0], rng), self.cohort.arm)

    def posterior(self) -> tuple[Draws, Copula]:
        levels, cutpoints = self.cohort.levels, self.stage.rules.cutpoints
        n_codes = [len(known) or cutpoints[j].size + 1 for j, known in enumerate(levels)]
        codes = self.codes[0][:-1, :: -(-self.cohort.size // _COPULA_ROWS)]
        return join_draws(self.draws), fit_copula(codes, n_codes, list(map(bool, levels)))

    def _means(self, patients: slice) -> list[Array]:
        """Expected log time under each arm, in each patient's own cluster: (patients, draws)."""
        cluster, ends = self.cohort.cluster[patients], np.cumsum([d.sigma.size for d in self.draws])
        means = [np.empty((cluster.size, ends[-1])) for _ in self.cohort.arm_labels]
        for all_codes, draws, end in zip(self.codes, self.draws, ends, strict=True):
            codes = all_codes[:, patients].copy()
            shift = draws.intercepts[:, cluster] if draws.intercepts.size else 0.0
            for arm, mean in enumerate(means):
                codes[-1] = arm
                fit = evaluate_forests(draws, self.stage.rules, codes)
                mean[:, end - draws.sigma.size : end] = (fit + shift).T
        return means

    def _consensus(self) -> Array:
        """Codes with each gap at the imputations' median, or at their most common level."""
        codes = self.codes[0].copy()
        for j in np.flatnonzero(np.isnan(self.cohort.values).any(axis=0)):
            gaps = np.isnan(self.cohort.values[:, j])
            drawn = np.sort([other[j, gaps] for other in self.codes[:_CONSENSUS_OF]], axis=0)
            votes = (drawn[:, None] == drawn).sum(axis=0)
            chosen = votes.argmax(axis=0) if self.cohort.levels[j] else len(drawn) // 2
            codes[j, gaps] = drawn[chosen, np.arange(gaps.sum())]
        return codes
