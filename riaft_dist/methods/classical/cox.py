"""Cox's model of the arms' hazard ratios, with its test of proportional hazards."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import chdtrc, stdtr, stdtrit

from riaft_dist.base.outcome import Outcome
from riaft_dist.base.types import Array
from riaft_dist.methods.classical.complete_cohort import indicators
from riaft_dist.methods.classical.newton import Local, maximise
from riaft_dist.methods.classical.partial_likelihood import PartialLikelihood

ClusterUse = Literal["strata", "robust"]

_RIDGE = 1e-6  # keeps the coefficient of a level without events, or of a copied column, finite
_UNBOUNDED = 20.0  # a log hazard ratio's standard error, where an arm has no events


class CoxFit(NamedTuple):
    """Each arm's log hazard, against that of arm 0."""

    coefficients: Array  # (arms,)
    covariance: Array  # (arms, arms)
    p_proportional: float  # for all arms together


def cluster_use(cluster: Array, arm: Array) -> ClusterUse:
    """Stratify by cluster if most patients share theirs with another arm.

    Otherwise strata would discard them, and the clusters only widen the errors.
    """
    mixed = np.bincount(cluster, arm != arm[np.searchsorted(cluster, cluster)]) > 0
    return "strata" if mixed[cluster].mean() >= 0.5 else "robust"


class ArmsModel:
    """Fits the arms and any further columns to one outcome, as R's `coxph` does."""

    def __init__(
        self, outcome: Outcome, arm: Array, n_arms: int, cluster: Array, use: ClusterUse | None
    ) -> None:
        self.likelihood = PartialLikelihood(outcome, strata=cluster if use == "strata" else None)
        self.arms = indicators(arm, n_arms)[:, 1:]
        self.cluster = cluster[self.likelihood.order] if use == "robust" else None
        self._course = _share_with_event(outcome, self.likelihood.times)
        self._last = np.empty(0)

    def fit(self, columns: Array) -> CoxFit:
        """Fit with these columns, (patients, columns), starting from the last fit of as many."""
        x, count = np.column_stack([self.arms, columns])[self.likelihood.order], self.arms.shape[1]

        def penalised(beta: Array) -> Local:
            value, gradient, curvature = self.likelihood(x, beta)
            curvature += _RIDGE * np.eye(beta.size)
            return Local(
                value - _RIDGE * float(beta @ beta) / 2, gradient - _RIDGE * beta, curvature
            )

        start = self._last if self._last.size == x.shape[1] else np.zeros(x.shape[1])
        self._last, local = maximise(penalised, start)
        inverse = np.linalg.inv(local.curvature)
        covariance = inverse[:count, :count]
        if self.cluster is not None:
            moves = self.likelihood.score_residuals(x, self._last) @ inverse[:, :count]
            by_cluster = np.array([np.bincount(self.cluster, move) for move in moves.T])
            unbounded = covariance.diagonal() > _UNBOUNDED**2
            covariance = by_cluster @ by_cluster.T + np.diag(covariance.diagonal() * unbounded)
        return CoxFit(
            np.pad(self._last[:count], (1, 0)),
            np.pad(covariance, (1, 0)),
            self._p_proportional(x, inverse),
        )

    def _p_proportional(self, x: Array, inverse: Array) -> float:
        """Test whether the arms' coefficients drift (Grambsch and Therneau 1994), by its score."""
        count, course = self.arms.shape[1], self._course - self._course.mean()
        _, score, mixed = self.likelihood(x, self._last, course)
        squared = self.likelihood(x, self._last, course**2).curvature[:count, :count]
        variance = squared - mixed[:count] @ inverse @ mixed[:, :count]
        if np.linalg.eigvalsh(variance).min() < 100 * _RIDGE:
            return np.nan
        return float(chdtrc(count, score[:count] @ np.linalg.solve(variance, score[:count])))


def hazard_ratio(fits: Sequence[CoxFit], treatment: int, reference: int) -> list[float]:
    """Give a pair's ratio, its 95% limits and its p-value, over imputations by Rubin's rules.

    All are NaN where the data put no bound on it.
    """
    contrast = np.zeros(fits[0].coefficients.size)
    contrast[[treatment, reference]] = 1, -1
    logs = np.array([contrast @ fit.coefficients for fit in fits])
    within = np.mean([contrast @ fit.covariance @ contrast for fit in fits])
    between = logs.var(ddof=1) * (1 + 1 / logs.size) if logs.size > 1 else 0.0
    error = np.sqrt(within + between)
    if not 1e-6 < error < _UNBOUNDED:
        return [np.nan] * 4
    freedom = (logs.size - 1) * (1 + within / between) ** 2 if between else np.inf
    limits = logs.mean() + np.array([0, -1, 1]) * stdtrit(freedom, 0.975) * error
    return [*np.exp(limits), 2 * stdtr(freedom, -abs(logs.mean()) / error)]


def _share_with_event(outcome: Outcome, times: Array) -> Array:
    """Give 1 - Kaplan-Meier just before each time: the time scale of the test, as in R."""
    points, counts = np.unique(outcome.event_times, return_counts=True)
    survival = np.append(1, np.cumprod(1 - counts / outcome.in_risk_set(points)))
    return np.asarray(1 - survival[points.searchsorted(times)])
