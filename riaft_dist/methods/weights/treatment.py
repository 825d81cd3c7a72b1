"""Each patient's chance of each arm, given their covariates and what their cluster prefers."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import chdtrc, expit, logit

from riaft_dist.base.types import Array
from riaft_dist.data.cohort import Cohort
from riaft_dist.methods.weights.forest import is_informative, missed_log_odds
from riaft_dist.methods.weights.regression import Columns, linear_predictor
from riaft_dist.sampler.rules import Rules

_CLUSTERS_DIFFER = 0.01  # the p-value below which their shares of an arm are a predictor
_FEWEST_FOR_TREES = 200  # patients


class Propensities(NamedTuple):
    chances: Array  # (arms, patients)
    with_trees: tuple[bool, ...]  # for each arm that was modelled: whether trees added to it


def fit_propensities(
    cohort: Cohort,
    columns: Columns,
    rules: Rules,
    codes: Array,
    trees: Sequence[bool] | None,
    rng: Generator,
) -> Propensities:
    """Model each arm against the others, and scale the chances to add up to 1.

    `codes` is (covariates, patients). `trees` says for which arms trees are added; with None,
    they are kept where they help.
    """
    n_arms, ones = len(cohort.arm_labels), np.ones(cohort.size)
    chances, with_trees = [], []
    for arm in range(1 if n_arms == 2 else n_arms):
        given, own = (cohort.arm == arm).astype(float), columns
        if (preference := _cluster_preference(given, cohort.cluster)) is not None:
            own = own.extended(preference)
        log_odds = linear_predictor(own, given, "logistic", ones)
        additive, count = expit(log_odds), len(own.values)
        own = own.extended(columns.telling_products(given - additive))
        use_trees = trees[arm] if trees else len(codes) > 1 and cohort.size >= _FEWEST_FOR_TREES
        if use_trees:
            missed = missed_log_odds(rules, codes, given, additive, rng)
            use_trees = bool(trees) or is_informative(missed, given, additive)
            own = own.extended(missed) if use_trees else own
        if len(own.values) > count:
            log_odds = linear_predictor(own, given, "logistic", ones)
        chances.append(expit(log_odds))
        with_trees.append(use_trees)
    if n_arms == 2:
        chances.append(1 - chances[0])
    return Propensities(chances / np.sum(chances, axis=0), tuple(with_trees))


def least_chance(n_patients: int, share: Array) -> Array:
    """Give the floor of each arm's chance (Gruber et al. 2022), or a tenth of its share if less."""
    return np.minimum(5 / (np.sqrt(n_patients) * np.log(n_patients)), share / 10)


def _cluster_preference(given: Array, cluster: Array) -> Array | None:
    """Give the log odds of the arm in each patient's cluster, shrunk as chance demands.

    The patient's own arm counts, because then the weights balance the arms within each cluster
    (Arkhangelsky and Imbens 2024). There is none where clusters differ only by chance, nor where
    each has one arm: their patients have no counterparts to be weighted up.
    """
    sizes, overall = np.bincount(cluster), given.mean()
    n_clusters, shares = np.count_nonzero(sizes), np.bincount(cluster, given) / sizes.clip(1)
    if n_clusters < 2 or not (shares * (1 - shares)).any():
        return None
    spread = sizes @ (shares - overall) ** 2 / (overall * (1 - overall))
    if chdtrc(n_clusters - 1, spread) > _CLUSTERS_DIFFER:
        return None
    correlation = (spread - n_clusters + 1) / (
        given.size - sizes @ sizes / given.size - n_clusters + 1
    )
    prior_size = max(1 / correlation - 1, 0.5)
    shrunk = (sizes * shares + prior_size * overall) / (sizes + prior_size)
    return np.asarray(logit(shrunk) - logit(overall))[cluster]
