"""Cox regression with a normal or log-gamma random intercept: the core of four comparators."""

import math
from typing import Literal, NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import chdtrc, gammaln

from riaft_dist.base.types import Array
from riaft_dist.methods.comparators.complete_cohort import CompleteCohort, indicators
from riaft_dist.methods.comparators.newton import Local, maximise

Law = Literal["normal", "gamma"]
_LOG_VARIANCES = -12.0, 7.0
_RIDGE = 1e-4  # keeps the coefficient of a level without events, or of a copied column, finite


class PartialLikelihood:
    """Cox's partial likelihood of a linear predictor. Ties follow Efron, or else Breslow."""

    def __init__(
        self, patients: CompleteCohort, weights: Array | None = None, efron: bool = True
    ) -> None:
        self.order = np.argsort(patients.outcome.time, kind="stable")
        time = patients.outcome.time[self.order]
        self.events = np.flatnonzero(patients.outcome.event[self.order])
        self.weights = np.ones(time.size) if weights is None else weights[self.order]
        self.times = time[self.events]
        _, self.starts, self.tie, sizes = np.unique(self.times, True, True, True)
        rank = np.arange(self.events.size) - self.starts[self.tie]
        # The share of each event's ties that is out of the risk set.
        self.gone = rank / sizes[self.tie] if efron else np.zeros(rank.size)
        self.event_weights = self._over_ties(self.weights[self.events]) / sizes[self.tie]
        self.first_at_risk = np.searchsorted(time, self.times)
        self.n_passed = np.searchsorted(self.times, time, "right")

    def __call__(self, x: Array, coefficients: Array) -> Local:
        """Evaluate the log likelihood and its derivatives, for x with its rows in `order`."""
        linear = x @ coefficients
        linear -= linear.max()
        risk = self.weights * np.exp(linear)
        totals = self._at_risk(risk[:, None])[:, 0]
        means = self._at_risk(risk[:, None] * x) / totals[:, None]
        jumps, observed = self.event_weights / totals, self.weights[self.events]
        hazard = np.concatenate([[0], np.cumsum(jumps)])[self.n_passed]
        hazard[self.events] -= self._over_ties(jumps * self.gone)
        value = observed @ linear[self.events] - self.event_weights @ np.log(totals)
        gradient = observed @ x[self.events] - self.event_weights @ means
        curvature = (x.T * (risk * hazard)) @ x - (means.T * self.event_weights) @ means
        return Local(float(value), gradient, curvature)

    def baseline(self, linear: Array) -> Array:
        """The cumulative hazard at each of `times`, for a linear predictor of 0."""
        risk = self.weights * np.exp(linear[self.order])
        return np.cumsum(self.event_weights / self._at_risk(risk[:, None])[:, 0])

    def _at_risk(self, columns: Array) -> Array:
        sums = np.cumsum(columns[::-1], axis=0)[::-1][self.first_at_risk]
        if self.gone.any():
            sums -= self.gone[:, None] * self._over_ties(columns[self.events])
        return sums

    def _over_ties(self, by_event: Array) -> Array:
        return np.add.reduceat(by_event, self.starts)[self.tie]


class Fit(NamedTuple):
    coefficients: Array  # of the columns, then the clusters' intercepts
    n_columns: int
    variance: float
    local: Local  # of the penalised likelihood

    def p_values(self, owners: Array) -> dict[int, float]:
        """Wald's test of each variable's columns together."""
        covariance, found = np.linalg.inv(self.local.curvature), {}
        for variable in np.unique(owners[owners >= 0]).tolist():
            own = np.flatnonzero(owners == variable)
            beta = self.coefficients[own]
            statistic = beta @ np.linalg.solve(covariance[np.ix_(own, own)], beta)
            found[variable] = float(chdtrc(own.size, statistic))
        return found


class FrailtyModel:
    def __init__(
        self,
        patients: CompleteCohort,
        x: Array,
        law: Law = "normal",
        weights: Array | None = None,
        efron: bool = True,
    ) -> None:
        self.law, self.n_columns, self.n_clusters = law, x.shape[1], patients.n_clusters
        self.likelihood = PartialLikelihood(patients, weights, efron)
        self.x = self.with_clusters(x, patients)[self.likelihood.order]
        self._events = self.x[self.likelihood.events, self.n_columns :].sum(axis=0)

    @staticmethod
    def with_clusters(x: Array, patients: CompleteCohort) -> Array:
        return np.column_stack([x, indicators(patients.cluster, patients.n_clusters)])

    def penalised(self, coefficients: Array, variance: float, x: Array | None = None) -> Local:
        """The partial likelihood, plus the log density of the intercepts up to its constant."""
        value, gradient, curvature = self.likelihood(self.x if x is None else x, coefficients)
        beta, b = np.split(coefficients, [coefficients.size - self.n_clusters])
        if self.law == "normal":
            cost, slope, bend = b**2 / 2, b, np.ones_like(b)
        else:
            cost, slope, bend = np.expm1(b) - b, np.expm1(b), np.exp(b)
        return Local(
            value - _RIDGE * beta @ beta / 2 - cost.sum() / variance,
            gradient - np.concatenate([_RIDGE * beta, slope / variance]),
            curvature + np.diag(np.concatenate([np.full(beta.size, _RIDGE), bend / variance])),
        )

    def fit(
        self,
        columns: Array | None = None,
        variance: float | None = None,
        start: Array | None = None,
    ) -> Fit:
        """Fit the chosen columns. A variance not given maximises the marginal likelihood."""
        chosen = np.ones(self.n_columns, bool) if columns is None else columns
        x = self.x.compress(np.concatenate([chosen, np.ones(self.n_clusters, bool)]), axis=1)
        point = np.zeros(x.shape[1]) if start is None else start

        def at(variance: float) -> Fit:
            nonlocal point
            point, local = maximise(lambda c: self.penalised(c, variance, x), point)
            return Fit(point, int(chosen.sum()), variance, local)

        if variance is None and self.n_clusters:
            best = minimize_scalar(
                lambda log: -self.marginal(at(math.exp(log))),
                bounds=_LOG_VARIANCES,
                options={"xatol": 1e-3},
            )
            variance = math.exp(best.x)
        return at(variance or 1.0)

    def marginal(self, fit: Fit) -> float:
        """Compute the log likelihood with the intercepts integrated out.

        That is by Laplace's method, or exactly for the gamma law.
        """
        if self.law == "normal":
            block = fit.local.curvature[fit.n_columns :, fit.n_columns :]
            return float(fit.local.value - np.linalg.slogdet(fit.variance * block)[1] / 2)
        shape, d = 1 / fit.variance, self._events
        gains = gammaln(shape + d) - gammaln(shape) - d * np.log(shape + d)
        return float(fit.local.value + (gains - shape * np.log1p(d / shape)).sum())
