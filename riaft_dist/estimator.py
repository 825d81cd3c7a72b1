"""riAFT-BART as a scikit-learn estimator. It runs in the calling process, without Ray or MLflow."""

from collections.abc import Iterator
from numbers import Integral
from typing import Any, Self

import numpy as np
from scipy.special import ndtr
from sklearn.base import BaseEstimator
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from riaft_dist.base.errors import InputError
from riaft_dist.base.keywords import checking_keywords
from riaft_dist.base.streams import Purpose, stream
from riaft_dist.base.types import Array
from riaft_dist.data import arrays
from riaft_dist.methods.concordance import concordance
from riaft_dist.sampler.chain import Chain, make_design, make_response
from riaft_dist.sampler.draws import PLAIN_FIELDS, join_draws, plain_draws, pooled_schedule
from riaft_dist.sampler.evaluation import evaluate_forests
from riaft_dist.sampler.priors import default_prior
from riaft_dist.sampler.rules import Rules, make_rules

_FORMAT_VERSION = 1  # of `_model`, which holds plain arrays so that pickles outlive our modules
_BLOCK_ROWS = 1024


class RiAFTBART(BaseEstimator):  # type: ignore[misc]
    """log T = f(X) + b[cluster] + e, where f is a sum of trees, and b and e are normal.

    This is the plain model as a scikit-learn estimator. It runs in the calling process, and does
    not impute.

    Parameters
    ----------
    n_trees : int, default 200
        The trees in the forest.
    burn_in : int, default 1000
        The sweeps that are discarded at the start of each chain.
    draws : int, default 3500
        The sweeps after burn-in in each chain. About 2,000 in all are stored, evenly spaced.
    chains : int, default 4
        The independent chains, whose draws are pooled.
    random_state : int, numpy.random.RandomState or None, default None
        The source of the chains' seed. With None, each fit differs.

    Attributes
    ----------
    sigma_ : float
        The posterior mean of the standard deviation of e.
    cluster_sd_ : float
        The same for b; 0 without clusters.
    cluster_effects_ : dict of str to float
        The posterior mean of each cluster's b, by its label as text.
    n_features_in_ : int
        The number of columns of X in `fit`.
    feature_names_in_ : ndarray of str
        Their names, if X was a DataFrame whose columns are all named by text.
    """

    @checking_keywords
    def __init__(
        self,
        n_trees: int = 200,
        burn_in: int = 1000,
        draws: int = 3500,
        chains: int = 4,
        random_state: int | np.random.RandomState | None = None,
    ) -> None:
        self.n_trees = n_trees
        self.burn_in = burn_in
        self.draws = draws
        self.chains = chains
        self.random_state = random_state

    @checking_keywords
    def fit(self, X: Any, y: Any, cluster: Any = None) -> Self:
        """Draw from the posterior.

        Parameters
        ----------
        X : array-like, sparse matrix or DataFrame of shape (rows, variables)
            The covariates, without missing values. Text, boolean and categorical columns are
            categories.
        y : structured array of shape (rows,)
            A boolean event and then a time, as in scikit-survival.
        cluster : array-like of shape (rows,), optional
            Each row's cluster. Without it there is no random intercept.

        Returns
        -------
        RiAFTBART
            This estimator, fitted.

        Raises
        ------
        InputError
            If a size or the data is wrong, as with a missing value, a negative time or no event.
        """
        n_trees, burn_in, n_draws, chains = self._sizes()
        values, levels = arrays.read_predictors(X)
        outcome = arrays.read_survival(y, len(values))
        if not outcome.n_events:
            raise InputError("y has no events, so there is nothing to model.")
        outcome = arrays.with_positive_times(outcome)
        order, labels, sizes = _sort_by_cluster(cluster, len(values))
        validate_data(self, X, skip_check_array=True)

        rules = make_rules(values, [len(known) for known in levels])
        prior = default_prior(outcome, n_trees)
        chain = Chain(make_design(rules, rules.encode(values[order]), sizes), prior, n_trees)
        response = make_response(outcome.among(order), prior)
        schedule = pooled_schedule(burn_in, n_draws, chains)
        seed = int(check_random_state(self.random_state).randint(2**31 - 1))
        rngs = (stream(seed, Purpose.EFFECTS_CHAIN, number) for number in range(chains))
        draws = join_draws([chain.posterior(response, schedule, rng) for rng in rngs])

        self._model: dict[str, Any] = {
            "format_version": _FORMAT_VERSION,
            "levels": levels,
            "clusters": labels,
            "rules": rules._asdict(),
            "draws": {name: getattr(draws, name) for name in PLAIN_FIELDS},
        }
        self.sigma_ = float(draws.sigma.mean())
        self.cluster_sd_ = float(draws.cluster_sd.mean())
        self.cluster_effects_ = dict(zip(labels, draws.intercepts.mean(0).tolist(), strict=True))
        return self

    @checking_keywords
    def predict(self, X: Any, cluster: Any = None) -> Array:
        """Predict each row's expected log time.

        Parameters
        ----------
        X : array-like, sparse matrix or DataFrame of shape (rows, variables)
            The covariates, as in `fit`. A level that `fit` did not see is refused.
        cluster : array-like of shape (rows,), optional
            Each row's cluster. One that is new, or not given, has the prior's mean of 0.

        Returns
        -------
        ndarray of shape (rows,)
            The posterior mean of log T.
        """
        return np.concatenate([mean.mean(axis=0) for mean, _ in self._predictive(X, cluster)])

    @checking_keywords
    def predict_survival(self, X: Any, times: Any, cluster: Any = None) -> Array:
        """Predict each row's probability of surviving beyond each time.

        Parameters
        ----------
        X : array-like, sparse matrix or DataFrame of shape (rows, variables)
            The covariates, as in `fit`. A level that `fit` did not see is refused.
        times : float or array-like of shape (times,)
            The times t, in the unit of y. A negative or missing one is refused.
        cluster : array-like of shape (rows,), optional
            Each row's cluster. The effect of one that is new, or not given, is integrated over
            its prior.

        Returns
        -------
        ndarray of shape (rows, times)
            The posterior mean of P(T > t).
        """
        times = np.atleast_1d(np.asarray(times, float))
        if times.ndim != 1 or not times.size or not (times >= 0).all():
            raise InputError("times must be one time or a list of them, none negative or missing.")
        with np.errstate(divide="ignore"):
            log_times = np.log(times)
        blocks = [
            np.column_stack([ndtr((mean - log_time) / sd).mean(axis=0) for log_time in log_times])
            for mean, sd in self._predictive(X, cluster)
        ]
        return np.concatenate(blocks)

    @checking_keywords
    def score(self, X: Any, y: Any, cluster: Any = None) -> float:
        """Score how well the expected log times rank the outcomes.

        Parameters
        ----------
        X : array-like, sparse matrix or DataFrame of shape (rows, variables)
            The covariates, as in `fit`. A level that `fit` did not see is refused.
        y : structured array of shape (rows,)
            A boolean event and then a time, as in scikit-survival.
        cluster : array-like of shape (rows,), optional
            Each row's cluster. It is used as in `predict`.

        Returns
        -------
        float
            Harrell's concordance: 0.5 is chance, and 1 is perfect.
        """
        predicted = self.predict(X, cluster)
        return concordance(arrays.read_survival(y, predicted.size), predicted)

    def _predictive(self, X: Any, cluster: Any) -> Iterator[tuple[Array, Array]]:
        """The mean and standard deviation of log time, (draws, rows), for each block of rows."""
        check_is_fitted(self, "sigma_")
        validate_data(self, X, skip_check_array=True, reset=False)
        rules = Rules(**self._model["rules"])
        draws = plain_draws(**self._model["draws"])
        codes = rules.encode(arrays.match_predictors(X, self._model["levels"]))
        place = np.full(codes.shape[1], -1)
        if cluster is not None:
            labelled = arrays.read_clusters(cluster, place.size)
            place = arrays.place_among(labelled, self._model["clusters"])
        intercepts = np.column_stack([draws.intercepts, np.zeros(draws.sigma.size)])
        known, new = draws.sigma[:, None], np.hypot(draws.sigma, draws.cluster_sd)[:, None]
        for start in range(0, place.size, _BLOCK_ROWS):
            rows = slice(start, start + _BLOCK_ROWS)
            mean = evaluate_forests(draws, rules, codes[:, rows]) + intercepts[:, place[rows]]
            yield mean, np.where(place[rows] < 0, new, known)

    def _sizes(self) -> list[int]:
        sizes = []
        for name, least in (("n_trees", 1), ("burn_in", 0), ("draws", 1), ("chains", 1)):
            value = getattr(self, name)
            if not isinstance(value, Integral) or int(value) < least:
                raise InputError(f"{name} must be a whole number from {least} up, not {value!r}.")
            sizes.append(int(value))
        return sizes

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state.get("_model", {}).get("format_version", 0) > _FORMAT_VERSION:
            raise InputError("This model was saved by a newer riaft-dist. Upgrade to load it.")
        super().__setstate__(state)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = tags.input_tags.categorical = tags.input_tags.sparse = True
        return tags


def _sort_by_cluster(cluster: Any, n_rows: int) -> tuple[Array, tuple[str, ...], Array]:
    """The order of the rows, and the clusters' labels and sizes."""
    if cluster is None:
        return np.arange(n_rows), (), np.zeros(0, int)
    index, labels = arrays.read_clusters(cluster, n_rows)
    if np.isnan(index).any():
        raise InputError("cluster has missing labels. Drop those rows, or give them a label.")
    return np.argsort(index, kind="stable"), labels, np.bincount(index.astype(int))
