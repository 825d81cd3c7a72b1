"""The importance of cluster-level covariates, against permutations between whole clusters.

Permuting outcomes within clusters leaves such a covariate its signal. So one fit without them gives
each cluster's effect, and a small forest, with a row for each cluster, explains those effects. Its
null exchanges them between clusters.
"""

import numpy as np

from riaft_dist.base.outcome import Outcome
from riaft_dist.base.streams import Purpose, stream
from riaft_dist.base.types import Array
from riaft_dist.fitting.stage import DataSet, Stage
from riaft_dist.sampler.chain import Chain, make_design, make_response
from riaft_dist.sampler.draws import Schedule
from riaft_dist.sampler.priors import Prior, default_prior
from riaft_dist.sampler.rules import make_rules
from riaft_dist.sampler.state import Response

_UNIT = default_prior(Outcome.from_log_times(np.array([-1.0, 1.0])), 1)  # for a variance of 1


class BetweenClusters:
    """Measures the cluster-level covariates' importance in one data set, given its outcome."""

    def __init__(self, stage: Stage, data: DataSet, response: Response, schedule: Schedule) -> None:
        self.stage, self.data, self.schedule = stage, data, schedule
        chosen, sizes = np.flatnonzero(stage.between), stage.cohort.cluster_sizes(data.rows)
        self.present = np.flatnonzero(sizes)
        self.effects, variance = self._cluster_effects(chosen, sizes, response)

        values = data.codes[chosen][:, (np.cumsum(sizes) - sizes)[self.present]].T.astype(float)
        rules = make_rules(values, [len(stage.cohort.levels[j]) for j in chosen])
        prior: Prior = _UNIT._replace(leaf_variance=_UNIT.leaf_variance / stage.fits.trees)
        design = make_design(rules, rules.encode(values), np.zeros(0))
        self.chain = Chain(design, prior, stage.fits.trees)
        # From units of the clusters' unexplained variance to those of the patients'.
        self.unit = variance / (1 + self._fit(0).sum())

    def contributions(self, permutation: int) -> Array:
        """Compute the cluster-level covariates' contributions. Permutation 0 is the observed."""
        return self._fit(permutation) * self.unit

    def _cluster_effects(
        self, chosen: Array, sizes: Array, response: Response
    ) -> tuple[Array, float]:
        """Estimate the clusters' effects, and their variance / σ².

        The effects are standardised so that large and small clusters are exchangeable.
        """
        stage, codes = self.stage, self.data.codes.copy()
        codes[chosen] = 0
        chain = Chain(make_design(stage.rules, codes, sizes), stage.prior, stage.fits.trees)
        draws = chain.posterior(response, self.schedule, self._stream(0))
        ratio = float(draws.cluster_sd.mean() / draws.sigma.mean()) ** 2
        means, n = draws.intercepts.mean(axis=0)[self.present], sizes[self.present]
        effects = (means - means.mean()) / np.sqrt(n / (n + 1 / ratio))
        return effects / max(effects.std(), 1e-12), float(effects.var() / draws.sigma.mean() ** 2)

    def _fit(self, permutation: int) -> Array:
        stage, effects = self.stage, self.effects
        if permutation:
            own = () if stage.plan.settings.decision == "pooled" else (self.data.number,)
            rng = stream(stage.plan.settings.seed, Purpose.PERMUTE_CLUSTERS, permutation, *own)
            effects = effects[
                np.argsort(rng.random(len(stage.cohort.cluster_labels))[self.present])
            ]
        response = make_response(Outcome.from_log_times(effects), self.chain.prior)
        rngs = (self._stream(1, permutation, chain) for chain in range(stage.fits.chains))
        contributions, _inclusion = self.chain.importance(response, self.schedule, rngs)
        return contributions

    def _stream(self, *place: int) -> np.random.Generator:
        seed = self.stage.plan.settings.seed
        return stream(seed, Purpose.CLUSTER_CHAIN, self.data.number, *place)
