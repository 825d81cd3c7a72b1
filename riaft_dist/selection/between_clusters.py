"""The importance of cluster-level covariates, against permutations between whole clusters.

Shuffling within clusters leaves such a covariate as it is. So one fit without them gives each
cluster's effect, and a model with a row for each cluster explains those effects. Its null
exchanges them between clusters.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy.special import fdtrc

from riaft_dist.base.streams import Purpose, stream
from riaft_dist.base.types import Array
from riaft_dist.model.stage import DataSet
from riaft_dist.sampler.chain import Chain, make_design, make_response
from riaft_dist.sampler.draws import Schedule
from riaft_dist.sampler.priors import Prior, default_prior
from riaft_dist.sampler.rules import make_rules
from riaft_dist.sampler.state import Response
from riaft_dist.selection.null import CONTRIBUTION, OBSERVED
from riaft_dist.selection.stage import SelectionStage
from riaft_dist.survival.outcome import Outcome

_UNIT = default_prior(Outcome.from_log_times(np.array([-1.0, 1.0])), 1)  # for a variance of 1
_BEND_COST = 4.0  # a bend counts only by what its squared t exceeds this
_HELD_PER_ROW = 0.5  # at most, so that degrees of freedom are left


class BetweenClusters(ABC):
    """Measures the cluster-level covariates' importance in one data set, given its outcome."""

    def __init__(
        self, stage: SelectionStage, data: DataSet, response: Response, schedule: Schedule
    ) -> None:
        self.stage, self.data, self.schedule = stage, data, schedule
        chosen, sizes = np.flatnonzero(stage.between), stage.cohort.cluster_sizes(data.rows)
        self.present = np.flatnonzero(sizes)
        self.codes = data.codes[:, (np.cumsum(sizes) - sizes)[self.present]]
        self.effects, self.precisions, self.variance = self._cluster_effects(
            chosen, sizes, response
        )

    @abstractmethod
    def fill_in(self, found: Array, permutation: int) -> None:
        """Put their contributions in a permutation's result. Permutation 0 is the observed."""

    def _cluster_effects(
        self, chosen: Array, sizes: Array, response: Response
    ) -> tuple[Array, Array, float]:
        """Estimate the clusters' effects, their relative precisions, and their variance / σ².

        The effects are standardised so that large and small clusters are exchangeable.
        """
        stage, codes = self.stage, self.data.codes.copy()
        codes[chosen] = 0
        chain = Chain(make_design(stage.rules, codes, sizes), stage.prior, stage.fits.trees)
        draws = chain.posterior(response, self.schedule, self._stream(0))
        ratio = float(draws.cluster_sd.mean() / draws.sigma.mean()) ** 2
        means, n = draws.intercepts.mean(axis=0)[self.present], sizes[self.present]
        precisions = n / (n + 1 / ratio)
        effects = (means - means.mean()) / np.sqrt(precisions)
        variance = float(effects.var() / draws.sigma.mean() ** 2)
        return effects / max(effects.std(), 1e-12), precisions, variance

    def _order(self, permutation: int) -> Array:
        stage = self.stage
        if permutation == OBSERVED:
            return np.arange(self.present.size)
        own = () if stage.plan.settings.decision == "pooled" else (self.data.number,)
        rng = stream(stage.plan.settings.seed, Purpose.PERMUTE_CLUSTERS, permutation, *own)
        return np.argsort(rng.random(len(stage.cohort.cluster_labels))[self.present])

    def _stream(self, *place: int) -> np.random.Generator:
        seed = self.stage.plan.settings.seed
        return stream(seed, Purpose.CLUSTER_CHAIN, self.data.number, *place)


class ClusterForest(BetweenClusters):
    """For the null that permutes outcomes: a small forest explains the clusters' effects."""

    def __init__(
        self, stage: SelectionStage, data: DataSet, response: Response, schedule: Schedule
    ) -> None:
        super().__init__(stage, data, response, schedule)
        chosen = np.flatnonzero(stage.between)
        values = self.codes[chosen].T.astype(float)
        rules = make_rules(values, [len(stage.cohort.levels[j]) for j in chosen])
        prior: Prior = _UNIT._replace(leaf_variance=_UNIT.leaf_variance / stage.fits.trees)
        design = make_design(rules, rules.encode(values), np.zeros(0))
        self.chain = Chain(design, prior, stage.fits.trees)
        # From units of the clusters' unexplained variance to those of the patients'.
        self.unit = self.variance / (1 + self._fit(OBSERVED).sum())

    def fill_in(self, found: Array, permutation: int) -> None:
        found[CONTRIBUTION, self.stage.between] = self._fit(permutation) * self.unit

    def _fit(self, permutation: int) -> Array:
        effects = self.effects[self._order(permutation)]
        response = make_response(Outcome.from_log_times(effects), self.chain.prior)
        rngs = (self._stream(1, permutation, chain) for chain in range(self.stage.fits.chains))
        return self.chain.importance(response, self.schedule, rngs)[CONTRIBUTION]


class ClusterRegression(BetweenClusters):
    """For the conditional null: what each adds to the others, in a weighted regression."""

    def __init__(
        self, stage: SelectionStage, data: DataSet, response: Response, schedule: Schedule
    ) -> None:
        super().__init__(stage, data, response, schedule)
        assert stage.decoys
        features, hypotheses = stage.decoys.features, [(j,) for j in range(stage.between.size)]
        codes = np.pad(self.codes, ((0, 1), (0, 0)))
        values = features.at(codes, np.ones(codes.shape, bool)) * np.sqrt(self.precisions)
        others = np.isin(features.owners, np.flatnonzero(stage.between)) & (features.shares > 0)
        self.tests = {}
        for hypothesis, members in enumerate([*hypotheses, *stage.groups]):
            if stage.between[members[0]]:
                own = np.isin(features.owners, members)
                held = np.vstack([np.sqrt(self.precisions), values[others & ~own]])
                trends, bends = (values[own & ((features.shares > 0) == b)] for b in (True, False))
                self.tests[hypothesis] = FreedmanLaneTest(self.effects, held, trends, bends[:1])

    def fill_in(self, found: Array, permutation: int) -> None:
        orders = self._order(OBSERVED), self._order(permutation)
        for hypothesis, test in self.tests.items():
            found[:, CONTRIBUTION, hypothesis] = [test.share(o) * self.variance for o in orders]


class FreedmanLaneTest:
    """The partial F statistic of some columns, with Freedman and Lane's (1983) permutation null.

    Parameters
    ----------
    y : (rows,) array
    held : (columns, rows) array
        What the tested columns must add to. The first is the intercept.
    trends, bends : (columns, rows) arrays
        The tested variable's linear and nonlinear terms.
    """

    def __init__(self, y: Array, held: Array, trends: Array, bends: Array) -> None:
        most = max(1, int(_HELD_PER_ROW * y.size))
        if len(held) > most:  # keep those that the tested columns could stand in for
            closeness = np.abs(held[1:] @ trends.T).max(axis=1, initial=0)
            held = held[np.append(0, 1 + np.argsort(-closeness)[: most - 1])]
        self.held = _new_directions(held, np.empty((0, y.size)))
        self.trends = _new_directions(trends, self.held)
        self.bends = _new_directions(bends, np.vstack([self.held, self.trends]))
        self.residual = y - self.held @ y @ self.held
        self.freedom = y.size - len(self.held) - len(self.trends)

    def share(self, order: Array) -> float:
        """Give the F statistic for residuals in that order, scaled to a share of variance."""
        y = self.residual[order]
        added, bent = ((self.trends @ y) ** 2).sum(), ((self.bends @ y) ** 2).sum()
        noise = (y @ y - ((self.held @ y) ** 2).sum() - added) / max(self.freedom, 1)
        if self.freedom < 1 or noise < 1e-12:
            return 0.0
        statistic = added / noise + max(0, bent / noise - _BEND_COST)
        return float(statistic * self.residual.var() / y.size)

    def log_p_values(self, orders: Array) -> tuple[Array | None, Array | None]:
        """Give the F tests of the linear and of the nonlinear terms, for residuals in each order.

        `orders` is (permutations, rows). A test that cannot be made is None.
        """
        y = self.residual[orders]
        left = (y**2).sum(axis=1) - ((y @ self.held.T) ** 2).sum(axis=1)
        freedom = y.shape[1] - len(self.held)
        found: list[Array | None] = []
        for tested in (self.trends, self.bends):
            added = ((y @ tested.T) ** 2).sum(axis=1)
            left = left - added
            freedom -= len(tested)
            if len(tested) and freedom > 0:
                statistics = added / len(tested) / left.clip(1e-12) * freedom
                found.append(np.log(fdtrc(len(tested), freedom, statistics).clip(1e-300)))
            else:
                found.append(None)
        return found[0], found[1]


def _new_directions(columns: Array, taken: Array) -> Array:
    """Give an orthonormal basis of what the columns have beyond the orthonormal `taken`."""
    rest = columns - columns @ taken.T @ taken
    _, sizes, directions = np.linalg.svd(rest, full_matrices=False)
    return directions[sizes > 1e-4]
