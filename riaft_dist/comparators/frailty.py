"""Cox regression with a shared frailty, on which most of the paper's comparators are built."""

import math
from typing import Literal, NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import chdtrc, gammaln

from riaft_dist.base.types import Array
from riaft_dist.comparators.complete_cohort import CompleteCohort
from riaft_dist.survival.cox import PartialLikelihood, indicators
from riaft_dist.survival.newton import Local, maximise

FrailtyDistribution = Literal["normal", "gamma"]
_LOG_VARIANCES = -12.0, 7.0
_RIDGE = 1e-4  # keeps the coefficient of a level without events, or of a copied column, finite


class Fit(NamedTuple):
    """A frailty model at the maximum of its penalised partial likelihood."""

    coefficients: Array  # of the columns, then the clusters' intercepts
    n_columns: int
    variance: float
    local: Local  # of the penalised likelihood

    def p_values(self, owners: Array) -> dict[int, float]:
        """Test each variable's coefficients together, by Wald's statistic β'V⁻¹β.

        Parameters
        ----------
        owners : (columns,) array of int
            Each column's variable, or -1 for one that is not tested.

        Returns
        -------
        dict
            Each variable's p-value.
        """
        covariance = np.linalg.inv(self.local.curvature)
        found = {}
        for variable in np.unique(owners[owners >= 0]).tolist():
            own = np.flatnonzero(owners == variable)
            beta = self.coefficients[own]
            statistic = beta @ np.linalg.solve(covariance[np.ix_(own, own)], beta)
            found[variable] = float(chdtrc(own.size, statistic))
        return found


class FrailtyModel:
    """A shared frailty model, fitted by penalised partial likelihood.

    The hazard is h0(t) exp(x'β + b), where the cluster's b is normal (Ripatti and Palmgren 2000) or
    exp(b) is gamma (Therneau, Grambsch and Pankratz 2003).

    Parameters
    ----------
    patients : CompleteCohort
    x : (patients, columns) array
    distribution : {"normal", "gamma"}
    weights : (patients,) array, optional
    efron : bool
        Whether ties are handled by Efron's approximation, or else by Breslow's.
    """

    def __init__(
        self,
        patients: CompleteCohort,
        x: Array,
        distribution: FrailtyDistribution = "normal",
        weights: Array | None = None,
        efron: bool = True,
    ) -> None:
        self.distribution = distribution
        self.n_columns = x.shape[1]
        self.n_clusters = patients.n_clusters
        rows = patients.outcome.counting_process
        if weights is not None:
            rows = rows._replace(weight=weights)
        self.likelihood = PartialLikelihood(rows, efron)
        self.x = self.with_clusters(x, patients)[self.likelihood.order]
        self._events = self.x[self.likelihood.events, self.n_columns :].sum(axis=0)

    @staticmethod
    def with_clusters(x: Array, patients: CompleteCohort) -> Array:
        """Append an indicator for each cluster to the columns of x."""
        return np.column_stack([x, indicators(patients.cluster, patients.n_clusters)])

    def penalised(self, coefficients: Array, variance: float, x: Array | None = None) -> Local:
        """Evaluate the log partial likelihood plus the intercepts' log density, less its constant.

        Parameters
        ----------
        coefficients : (columns + clusters,) array
        variance : float
            Of the frailty.
        x : (patients, columns + clusters) array, optional
            Some of the columns of `self.x`. By default all.

        Returns
        -------
        Local
        """
        value, gradient, curvature = self.likelihood(self.x if x is None else x, coefficients)
        beta, b = np.split(coefficients, [coefficients.size - self.n_clusters])
        if self.distribution == "normal":
            cost = b**2 / 2
            slope = b
            second_derivative = np.ones_like(b)
        else:
            cost = np.expm1(b) - b
            slope = np.expm1(b)
            second_derivative = np.exp(b)
        return Local(
            value - _RIDGE * beta @ beta / 2 - cost.sum() / variance,
            gradient - np.concatenate([_RIDGE * beta, slope / variance]),
            curvature
            + np.diag(np.concatenate([np.full(beta.size, _RIDGE), second_derivative / variance])),
        )

    def fit(
        self,
        columns: Array | None = None,
        variance: float | None = None,
        start: Array | None = None,
    ) -> Fit:
        """Maximise the penalised partial likelihood by Newton's method.

        Parameters
        ----------
        columns : (columns,) array of bool, optional
            Those to fit. By default all.
        variance : float, optional
            Of the frailty. By default that which maximises the `marginal` likelihood.
        start : (chosen columns + clusters,) array, optional

        Returns
        -------
        Fit
        """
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

        That is by Laplace's method, or exactly for the gamma distribution.
        """
        if self.distribution == "normal":
            block = fit.local.curvature[fit.n_columns :, fit.n_columns :]
            return float(fit.local.value - np.linalg.slogdet(fit.variance * block)[1] / 2)
        shape = 1 / fit.variance
        d = self._events
        gains = gammaln(shape + d) - gammaln(shape) - d * np.log(shape + d)
        return float(fit.local.value + (gains - shape * np.log1p(d / shape)).sum())
