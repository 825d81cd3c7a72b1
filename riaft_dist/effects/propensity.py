"""The propensity score: each patient's chance of each arm, given their covariates and cluster.

Two models stand behind `PropensityModel`, and their scores differ:

- `RidgeAndTrees` weights the doubly robust correction, and balance.csv is under its weights.
- A multinomial logistic regression is `CrossFitted` for the check of overlap, and `Bootstrapped`
  for the sensitivity analysis.
"""

from typing import Any, NamedTuple, Protocol
from warnings import catch_warnings

import numpy as np
from numpy.random import Generator
from scipy.special import chdtrc, expit, logit

from riaft_dist.base.types import Array
from riaft_dist.data.cohort import Cohort
from riaft_dist.effects.regression import MAX_TRAINING, Columns, linear_predictor
from riaft_dist.model.stage import ModelStage
from riaft_dist.sampler.chain import Chain, make_design, make_response
from riaft_dist.sampler.draws import Schedule
from riaft_dist.sampler.evaluation import evaluate_forests
from riaft_dist.sampler.flexible.basis import LINEAR, MAX_CODES, NONLINEAR
from riaft_dist.sampler.priors import default_prior
from riaft_dist.sampler.rules import Rules
from riaft_dist.survival.outcome import Outcome

_NONLINEAR_TERMS = 3  # of each variable
_MAX_COLUMNS = 400  # with more, there are only linear terms
_CLUSTERS_DIFFER = 0.01  # the p-value below which their shares of an arm are a predictor
_FEWEST_FOR_TREES = 200  # patients
_FOLDS = 4
_TREES = 15
_SCHEDULE = Schedule(burn_in=600, draws=600, kept=40)
_SHRINK = 2  # of the leaves' variance: little is expected to be left
_CLEAR = 2.0  # standard errors


class PropensityModel(Protocol):
    """An estimator of the generalised propensity score, P(arm | covariates, cluster)."""

    def scores(self, codes: Array, rng: Generator) -> Array:
        """Estimate the propensity scores in one imputation.

        Parameters
        ----------
        codes : (variables, patients) array
            The covariates, and last the arm.
        rng : Generator

        Returns
        -------
        (patients, arms) array
            Each row adds up to 1.
        """


class RidgeAndTrees:
    """A logistic ridge regression of each arm against the others, with BART for what it misses.

    It has each variable's linear and first nonlinear terms, the cluster's preference, and any
    products that the residuals call for. The first imputation that is scored settles, for all
    later ones, which arms need trees.
    """

    def __init__(self, stage: ModelStage) -> None:
        self.stage = stage
        self._with_trees: dict[int, bool] = {}

    def scores(self, codes: Array, rng: Generator) -> Array:
        n_arms = len(self.stage.cohort.arm_labels)
        columns = weight_predictors(self.stage, codes)
        modelled = range(1 if n_arms == 2 else n_arms)
        chances = [expit(self._log_odds(arm, columns, codes[:-1], rng)) for arm in modelled]
        if n_arms == 2:
            chances.append(1 - chances[0])
        return np.transpose(chances / np.sum(chances, axis=0))

    def _log_odds(self, arm: int, columns: Columns, covariates: Array, rng: Generator) -> Array:
        cohort = self.stage.cohort
        given = (cohort.arm == arm).astype(float)
        ones = np.ones(cohort.size)
        first = columns
        if (preference := _cluster_preference(given, cohort.cluster)) is not None:
            first = first.extended(preference)
        log_odds = linear_predictor(first, given, "logistic", ones)
        additive = expit(log_odds)
        second = first.extended(columns.telling_products(given - additive))
        may_help = len(covariates) > 1 and cohort.size >= _FEWEST_FOR_TREES
        if self._with_trees.get(arm, may_help):
            rules = self.stage.rules.repeating(np.arange(len(covariates)))
            missed = _missed_log_odds(rules, covariates, given, additive, rng)
            if self._with_trees.setdefault(arm, _is_informative(missed, given, additive)):
                second = second.extended(missed)
        if len(second.values) == len(first.values):
            return log_odds
        return linear_predictor(second, given, "logistic", ones)


class CrossFitted(NamedTuple):
    """A multinomial logistic regression, which scores each patient from a fit to others."""

    cohort: Cohort

    def scores(self, codes: Array, rng: Generator) -> Array:
        x = _multinomial_terms(self.cohort, codes)
        order = rng.permutation(self.cohort.size)
        scores = np.zeros((self.cohort.size, len(self.cohort.arm_labels)))
        for fold in range(_FOLDS):
            held = order[fold::_FOLDS]
            rest = np.delete(order, np.s_[fold::_FOLDS])[:MAX_TRAINING]
            scores[held] = _multinomial_scores(self.cohort, x, rest, held, None)
        return scores


class Bootstrapped(NamedTuple):
    """The same regression, drawn from its posterior by the Bayesian bootstrap (Rubin 1981)."""

    cohort: Cohort

    def scores(self, codes: Array, rng: Generator) -> Array:
        known = rng.permutation(self.cohort.size)[:MAX_TRAINING]
        weights = rng.standard_exponential(known.size)
        x = _multinomial_terms(self.cohort, codes)
        return _multinomial_scores(self.cohort, x, known, np.arange(self.cohort.size), weights)


def weight_predictors(stage: ModelStage, codes: Array) -> Columns:
    """Take the model's linear and first nonlinear terms, to predict the arm and the censoring."""
    basis = stage.form.basis
    assert basis
    rank = np.arange(basis.kinds.size) - basis.first[basis.owners]
    used = (basis.kinds == LINEAR) | ((basis.kinds == NONLINEAR) & (rank <= _NONLINEAR_TERMS))
    if used.sum() > _MAX_COLUMNS:
        used = basis.kinds == LINEAR
    own = np.minimum(codes, MAX_CODES - 1)[basis.owners[used]]
    return Columns(np.take_along_axis(basis.table[used].astype("f4"), own, 1), basis.kinds[used])


def _cluster_preference(given: Array, cluster: Array) -> Array | None:
    """Give the log odds of the arm in each patient's cluster, shrunk as chance demands.

    The patient's own arm counts, because then the weights balance the arms within each cluster
    (Arkhangelsky and Imbens 2024). There is none where clusters differ only by chance, nor where
    each has one arm: their patients have no counterparts to be weighted up.
    """
    sizes = np.bincount(cluster)
    overall = given.mean()
    n_clusters = np.count_nonzero(sizes)
    shares = np.bincount(cluster, given) / sizes.clip(1)
    if n_clusters < 2 or not (shares * (1 - shares)).any():
        return None
    chi_square = sizes @ (shares - overall) ** 2 / (overall * (1 - overall))
    if chdtrc(n_clusters - 1, chi_square) > _CLUSTERS_DIFFER:
        return None
    # The intraclass correlation by the method of moments, which sets a beta prior's size.
    excess = chi_square - n_clusters + 1
    correlation = excess / (given.size - sizes @ sizes / given.size - n_clusters + 1)
    prior_size = max(1 / correlation - 1, 0.5)
    shrunk = (sizes * shares + prior_size * overall) / (sizes + prior_size)
    return np.asarray(logit(shrunk) - logit(overall))[cluster]


def _missed_log_odds(
    rules: Rules, codes: Array, given: Array, chances: Array, rng: Generator
) -> Array:
    """Predict what each patient's log odds lack, by BART on other patients' residuals."""
    residuals = Outcome.from_log_times(given - chances)
    prior = default_prior(residuals, _TREES)
    prior = prior._replace(leaf_variance=prior.leaf_variance / _SHRINK)
    order = rng.permutation(given.size)
    missed = np.zeros(given.size)
    for fold in range(_FOLDS):
        held = order[fold::_FOLDS]
        rest = np.delete(order, np.s_[fold::_FOLDS])[:MAX_TRAINING]
        chain = Chain(make_design(rules, codes[:, rest], np.zeros(0)), prior, _TREES)
        draws = chain.posterior(make_response(residuals.among(rest), prior), _SCHEDULE, rng)
        fitted = evaluate_forests(draws, rules, codes[:, held]).mean(axis=0)
        missed[held] = fitted - fitted.mean()  # a fold's level only mirrors the other folds'
    return missed / (chances * (1 - chances)).mean()


def _is_informative(missed: Array, given: Array, chances: Array) -> bool:
    """Tell whether the forest clearly predicts the residuals, by a one-sided score test."""
    scores = missed * (given - chances)
    return bool(scores.sum() > _CLEAR * np.sqrt((scores**2).sum()))


def _multinomial_terms(cohort: Cohort, codes: Array) -> Any:
    """Make a sparse design: indicators of levels and clusters, and numbers' ranks and squares."""
    from scipy import sparse
    from sklearn.preprocessing import OneHotEncoder

    labelled = np.array([bool(levels) for levels in cohort.levels], bool)
    covariates = codes[: labelled.size]
    ranks = covariates[~labelled].T.astype(np.float32)
    ranks = (ranks - ranks.mean(axis=0)) / ranks.std(axis=0).clip(1e-6)
    indicators = OneHotEncoder().fit_transform(np.vstack([covariates[labelled], cohort.cluster]).T)
    return sparse.hstack([indicators, ranks, (ranks**2 - 1) / 2], "csr", np.float32)


def _multinomial_scores(
    cohort: Cohort, x: Any, known: Array, new: Array, weights: Array | None
) -> Array:
    """Fit a ridge multinomial regression to the `known` rows, and predict (new rows, arms)."""
    from sklearn.linear_model import LogisticRegression

    scores = np.zeros((new.size, len(cohort.arm_labels)))
    seen = np.unique(cohort.arm[known])
    if seen.size == 1:
        scores[:, seen] = 1
        return scores
    with catch_warnings(action="ignore"):  # separated arms never converge
        # More covariates get a tighter prior, which keeps noise out of the scores.
        model = LogisticRegression(C=min(1, 2 / max(len(cohort.names), 1)), max_iter=200)
        scores[:, seen] = model.fit(x[known], cohort.arm[known], weights).predict_proba(x[new])
    return scores
