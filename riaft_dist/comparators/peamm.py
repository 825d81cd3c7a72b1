"""PEAMM: a piecewise exponential additive mixed model, with selection by shrinkage."""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import null_space
from scipy.special import chdtrc

from riaft_dist.base.types import Array
from riaft_dist.comparators.complete_cohort import CompleteCohort
from riaft_dist.comparators.wald import ALPHA
from riaft_dist.survival.cox import indicators
from riaft_dist.survival.newton import Local, maximise

INTERVALS = 40
_SHRUNK_AWAY = 0.05  # effective degrees of freedom
_FLAT = 1e-6
_LARGEST_RIDGE = 1e7
KNOTS = 10


class Peamm:
    """A fitted piecewise exponential additive mixed model.

    log hazard = g0(interval) + Σ g_m(x_m) + arm + b, with `by_arm` also g_m's change by arm.

    Each block of columns has a ridge, found by restricted maximum likelihood (Wood and Fasiolo
    2017). A spline's linear and nonlinear terms are two blocks, so both can vanish (Marra and Wood
    2011).

    Parameters
    ----------
    patients : CompleteCohort
    by_arm : bool
    """

    def __init__(self, patients: CompleteCohort, by_arm: bool = False) -> None:
        self.by_arm = by_arm
        quantiles = np.arange(1, INTERVALS) / INTERVALS
        inner = np.quantile(patients.outcome.event_times, quantiles, method="lower")
        self.cuts = np.unique([0, *inner, patients.outcome.last_time])
        self._splines = [
            Spline(column) if not n and np.ptp(column) else None
            for column, n in zip(patients.values.T, patients.n_levels, strict=True)
        ]
        log_ends = np.log(self.cuts[1:])
        baseline_terms = Spline(log_ends)(log_ends) if log_ends.size > 1 else np.zeros((1, 1))
        self._base = np.column_stack([np.ones(log_ends.size), baseline_terms])
        blocks = self._blocks(patients)
        self._x = np.column_stack([columns for _, columns in blocks])
        widths = [2, baseline_terms.shape[1] - 1, *(columns.shape[1] for _, columns in blocks)]
        self._block = np.repeat(np.arange(len(widths)), widths)
        self.owners = np.array([-1, -1, *(owner for owner, _ in blocks)])[self._block]
        self._exposure = self._time_in_intervals(patients.outcome.time)
        last = np.searchsorted(self.cuts, patients.outcome.event_times) - 1
        self._observed = np.concatenate(
            [self._base[last].sum(0), self._x[patients.outcome.event].sum(0)]
        )
        self._fit(np.log(patients.outcome.n_events / patients.outcome.time.sum()))

    def linear_predictor(self, patients: CompleteCohort) -> Array:
        """Compute each patient's log relative hazard: (patients,)."""
        x = np.column_stack([columns for _, columns in self._blocks(patients)])
        return x @ self.coefficients[self._base.shape[1] :]

    def cumulative_hazard(self, patients: CompleteCohort, times: Array) -> Array:
        """Compute each patient's cumulative hazard at each time: (patients, times)."""
        rates = np.exp(self._base @ self.coefficients[: self._base.shape[1]])
        baseline = self._time_in_intervals(times) @ rates
        return np.exp(self.linear_predictor(patients))[:, None] * baseline

    def p_value(self, variable: int) -> float:
        """Test that a variable's smooth term is zero, by Wald's test (after Wood 2013).

        The statistic is f'V⁻f for the term's fitted values f. The rank of the pseudo-inverse is the
        term's effective degrees of freedom, rounded. A term that was shrunk away has p = 1.
        """
        own = np.flatnonzero(self.owners == variable)
        if self.freedom[own].sum() < _SHRUNK_AWAY:
            return 1.0
        root = np.asarray(np.linalg.qr(self._x[:, own - self._base.shape[1]], "r"))
        variances, directions = np.linalg.eigh(root @ self._covariance[np.ix_(own, own)] @ root.T)
        rank = min(own.size, max(1, round(self._test_freedom[own].sum())))
        scores = directions[:, -rank:].T @ root @ self.coefficients[own]
        return float(chdtrc(rank, (scores**2 / variances[-rank:]).sum()))

    def _blocks(self, patients: CompleteCohort) -> list[tuple[int, Array]]:
        """List the blocks of columns, each with its variable or -1.

        The arms come first, and have no ridge.
        """
        arms = indicators(patients.arm, patients.n_arms)
        terms = []
        for j, (column, spline) in enumerate(zip(patients.values.T, self._splines, strict=True)):
            if spline:
                terms += [(j, part) for part in np.hsplit(spline(column), [1]) if part.shape[1]]
            elif patients.n_levels[j]:
                terms.append((j, indicators(column, patients.n_levels[j])))
        if self.by_arm:
            terms += [(j, part * arm[:, None]) for j, part in terms for arm in arms.T]
        return [(-1, arms[:, 1:]), (-1, indicators(patients.cluster, patients.n_clusters)), *terms]

    def _time_in_intervals(self, times: Array) -> Array:
        widths = np.append(np.diff(self.cuts)[:-1], np.inf)
        return np.clip(times[:, None] - self.cuts[:-1], 0, widths)

    def _penalised(self, coefficients: Array, ridges: Array) -> Local:
        """Evaluate the penalised Poisson log likelihood of every patient's every interval."""
        base = self._base
        x = self._x
        gamma, beta = np.split(coefficients, [base.shape[1]])
        means = self._exposure * np.exp(base @ gamma) * np.exp(x @ beta)[:, None]
        by_interval = means.sum(axis=0)
        by_patient = means.sum(axis=1)
        cross = x.T @ (means @ base)
        scaled = x * np.sqrt(by_patient)[:, None]
        curvature = np.block([[(base.T * by_interval) @ base, cross.T], [cross, scaled.T @ scaled]])
        expected = np.concatenate([by_interval @ base, by_patient @ x])
        return Local(
            self._observed @ coefficients - by_patient.sum() - ridges @ coefficients**2 / 2,
            self._observed - expected - ridges * coefficients,
            curvature + np.diag(ridges),
        )

    def _fit(self, log_rate: float) -> None:
        """Alternate Newton's method for the coefficients with Fellner-Schall updates of ridges."""
        point = np.zeros(self._block.size)
        point[0] = log_rate
        ridged = ~np.isin(self._block, [0, 2])
        ridges = np.where(ridged, 0.1, _FLAT)
        earlier: Array = np.array(np.inf)
        for _ in range(200):
            point, local = maximise(lambda c, r=ridges: self._penalised(c, r), point)  # type: ignore[misc]
            # The ridges are updated on the likelihood's quadratic approximation, which is cheap.
            information = local.curvature - np.diag(ridges)
            target = local.curvature @ point
            for _ in range(4):
                covariance = np.linalg.inv(information + np.diag(ridges))
                freedom = np.bincount(self._block, 1 - ridges * np.diag(covariance))
                squares = np.bincount(self._block, (covariance @ target) ** 2)
                best = np.clip(freedom / (squares + 1e-300), _FLAT, _LARGEST_RIDGE)
                best[freedom < 1e-6] = _LARGEST_RIDGE
                used = ridges
                ridges = np.where(ridged, best[self._block], _FLAT)
            if np.abs(freedom - earlier).max() < 0.01:
                self.coefficients = covariance @ target
                self._covariance = covariance
                hat = np.eye(point.size) - covariance * used
                self.freedom = np.diag(hat)
                self._test_freedom = 2 * self.freedom - (hat * hat.T).sum(axis=1)
                return
            earlier = freedom
        raise ArithmeticError("the smoothing parameters did not settle")


def select_peamm(patients: CompleteCohort) -> Array:
    """Select the variables whose terms are significant in a PEAMM: (variables,) of bool."""
    model = Peamm(patients)
    return np.array([model.p_value(j) <= ALPHA for j in range(len(patients.n_levels))])


class Spline:
    """A natural cubic spline basis for one variable, with knots at quantiles.

    Column 0 is the linear term. The others are nonlinear, and scaled so that a ridge on them is the
    roughness penalty ∫f''². All sum to zero over the data. Call it to get (values, terms).

    Parameters
    ----------
    x : (patients,) array
    """

    def __init__(self, x: Array) -> None:
        distinct = np.unique(x)
        self.knots = np.quantile(distinct, np.linspace(0, 1, min(KNOTS, distinct.size)))
        self._cardinal = CubicSpline(self.knots, np.eye(self.knots.size), bc_type="natural")
        second = self._cardinal(self.knots, 2)
        width = np.diff(self.knots)[:, None]
        # f'' is linear between knots, so its square integrates to width × (mean² + slope² / 12).
        means = (second[1:] + second[:-1]) / 2
        rises = np.diff(second, axis=0) / 12**0.5
        root = np.vstack([means * width**0.5, rises * width**0.5])
        centred = null_space(self._values(x).mean(axis=0, keepdims=True))
        _, sizes, turn = np.linalg.svd(root @ centred)
        scales = np.concatenate([[1], sizes[-2] / sizes[-2::-1]]) if sizes.size > 1 else 1
        self._transform = centred @ turn[::-1].T * scales

    def __call__(self, x: Array) -> Array:
        return self._values(x) @ self._transform

    def _values(self, x: Array) -> Array:
        inside = np.clip(x, self.knots[0], self.knots[-1])
        return self._cardinal(inside) + (x - inside)[:, None] * self._cardinal(inside, 1)
