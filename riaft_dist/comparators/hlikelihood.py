"""FrailtyHL: the penalised h-likelihood of Ha et al. (2014), with its penalty chosen by BIC."""

import math
from typing import NamedTuple

import numpy as np

from riaft_dist.base.types import Array
from riaft_dist.comparators.complete_cohort import CompleteCohort, LinearTerms
from riaft_dist.comparators.frailty import Fit, FrailtyModel
from riaft_dist.survival.newton import Local

_SCAD_A = 3.7
_ZERO = 1e-4  # of a standardised coefficient
_REFINED = 2  # tunings of each penalty
_LAMBDAS = np.geomspace(0.002, 0.4, 30)[:, None]
_HL = np.array([(size, w) for size in np.geomspace(1e-4, 1, 9) for w in (2.1, 3, 10, 30)])


class Penalty(NamedTuple):
    """A penalty J on the coefficients, at one or more values of its tuning parameters."""

    name: str  # lasso, scad or hl
    size: Array  # (tunings, 1): λ, or for hl the variance of the coefficients
    shape: Array | float = 0.0  # hl's w

    def weights(self, beta: Array, n: int) -> Array:
        """Compute n J'(|β|) / |β|: the local quadratic approximation of Fan and Li (2001).

        Parameters
        ----------
        beta : (tunings, columns) array
        n : int
            The number of patients.

        Returns
        -------
        (tunings, columns) array
        """
        size = np.abs(beta)
        if self.name == "hl":
            w = self.shape
            u = (np.sqrt(8 * w * size**2 / self.size + (2 - w) ** 2) + 2 - w) / 4
            return 1 / (self.size * u + 1e-12)
        falling = np.clip((_SCAD_A * self.size - size) / (_SCAD_A - 1), 0, self.size)
        return n * (self.size if self.name == "lasso" else falling) / (size + 1e-9)


_GRIDS = (
    Penalty("lasso", _LAMBDAS),
    Penalty("scad", _LAMBDAS),
    Penalty("hl", _HL[:, :1], _HL[:, 1:]),
)


class PenalisedModel:
    """A frailty model whose covariates' coefficients are penalised.

    The variance of the intercepts stays that of the unpenalised fit. Arms are not penalised.

    Parameters
    ----------
    patients : CompleteCohort
    """

    def __init__(self, patients: CompleteCohort) -> None:
        terms = LinearTerms(patients)
        self.owners = terms.owners
        self.n = patients.outcome.time.size
        self.model = FrailtyModel(patients, terms(patients), efron=False)
        self.full = self.model.fit()

    def screen(self, grid: Penalty) -> Array:
        """Approximate each tuning's BIC up to a constant, (tunings,), from the unpenalised fit.

        The likelihood is replaced by its quadratic approximation there.
        """
        full = self.full.coefficients[: self.owners.size]
        score, information = self._profile(self.full.local)
        beta = self._solve(grid, np.tile(full, (len(grid.size), 1)), information, score, full)
        loss = np.einsum("gi,ij,gj->g", beta - full, information, beta - full)
        return loss + math.log(self.n) * self._freedom(grid, beta, information)

    def fit(self, penalty: Penalty) -> tuple[Array, float]:
        """Fit one tuning, and give its coefficients and BIC.

        Parameters
        ----------
        penalty : Penalty
            With a single tuning.

        Returns
        -------
        beta : (columns,) array
        bic : float
            -2 log marginal likelihood + log(n) × the effective degrees of freedom.
        """
        point = self.full.coefficients
        local = self.full.local
        p = self.owners.size
        for _ in range(100):
            score, information = self._profile(local)
            (beta,) = self._solve(penalty, point[None, :p], information, score, point[:p])
            step = beta - point[:p]
            pull = local.gradient[p:] - local.curvature[p:, :p] @ step
            point = point + np.concatenate([step, np.linalg.solve(local.curvature[p:, p:], pull)])
            local = self.model.penalised(point, self.full.variance)
            if np.abs(step).max() < _ZERO:
                marginal = self.model.marginal(Fit(point, p, self.full.variance, local))
                _, information = self._profile(local)
                (freedom,) = self._freedom(penalty, point[None, :p], information)
                return point[:p], -2 * marginal + math.log(self.n) * freedom
        raise ArithmeticError("the penalised h-likelihood did not converge")

    def _profile(self, local: Local) -> tuple[Array, Array]:
        """Give the coefficients' score and information, with the intercepts profiled out."""
        p = self.owners.size
        h = local.curvature
        through = np.linalg.solve(h[p:, p:], h[p:, :p]).T
        return local.gradient[:p] - through @ local.gradient[p:], h[:p, :p] - through @ h[p:, :p]

    def _ridged(self, penalty: Penalty, beta: Array, information: Array) -> Array:
        weights = np.where(self.owners >= 0, penalty.weights(beta, self.n), 0.0)
        return information + weights[:, :, None] * np.eye(self.owners.size)

    def _solve(
        self, penalty: Penalty, beta: Array, information: Array, score: Array, centre: Array
    ) -> Array:
        """Maximise a quadratic about `centre`, less the penalty, by iterated ridge regression."""
        target = (information @ centre + score)[:, None]
        for _ in range(60):
            before = beta
            beta = np.linalg.solve(self._ridged(penalty, beta, information), target)[..., 0]
            if np.abs(beta - before).max() < 1e-7:
                break
        return beta

    def _freedom(self, penalty: Penalty, beta: Array, information: Array) -> Array:
        """Compute each tuning's effective degrees of freedom, tr((I + ridges)⁻¹ I)."""
        hat = np.linalg.solve(self._ridged(penalty, beta, information), information)
        return np.trace(hat, axis1=1, axis2=2)


def select_frailty_hl(patients: CompleteCohort) -> Array:
    """Select the variables with a nonzero coefficient, under the penalty with the lowest BIC.

    The lasso, SCAD and the h-likelihood penalty are each screened on a grid, and their best tunings
    are fitted in full.

    Parameters
    ----------
    patients : CompleteCohort

    Returns
    -------
    (variables,) array of bool
    """
    model = PenalisedModel(patients)
    fits = []
    for grid in _GRIDS:
        for best in np.argsort(model.screen(grid))[:_REFINED]:
            shape = np.broadcast_to(grid.shape, grid.size.shape)[best]
            fits.append(model.fit(Penalty(grid.name, grid.size[[best]], shape)))
    beta, _ = min(fits, key=lambda fit: fit[1])
    return np.isin(np.arange(len(patients.n_levels)), model.owners[np.abs(beta) > _ZERO])
