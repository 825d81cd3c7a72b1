"""The product-limit estimate: Kaplan-Meier's for one cause, and Aalen-Johansen's for several."""

import numpy as np

from riaft_dist.base.types import Array
from riaft_dist.survival.risk_sets import CountingProcess, RiskSets


class ProductLimit:
    """The product-limit estimate of survival and of each cause's cumulative incidence.

    With the hazards h_kj = events_kj / at_risk_j, survival is S_j = Π_{i≤j} (1 - Σ_k h_ki), and
    cause k has the incidence F_kj = Σ_{i≤j} S_{i-1} h_ki (Aalen and Johansen 1978). Delayed entry
    and weights are in the risk sets.

    Parameters
    ----------
    risk_sets : RiskSets
        They may have leading axes, such as one of groups, which the estimates then have too.

    Attributes
    ----------
    survival : (..., 1 + times) array
        At the start, and then after each time.
    """

    def __init__(self, risk_sets: RiskSets) -> None:
        self.times = risk_sets.times
        self.at_risk = risk_sets.at_risk
        self.hazards = risk_sets.hazards
        self._spared = 1 - self.hazards.sum(axis=0)
        self.survival = np.insert(self._spared.cumprod(axis=-1), 0, 1, axis=-1)

    @property
    def masses(self) -> Array:
        """The chance of an event of each cause at each time: (causes, ..., times)."""
        return self.survival[..., :-1] * self.hazards

    @property
    def incidences(self) -> Array:
        """Each cause's cumulative incidence, from the start: (causes, ..., 1 + times)."""
        return np.insert(self.masses.cumsum(axis=-1), 0, 0, axis=-1)

    def survival_at(self, times: Array) -> Array:
        """Give P(T > t) at any times."""
        return self.survival[..., self.times.searchsorted(times, "right")]

    def survival_before(self, times: Array) -> Array:
        """Give P(T ≥ t) at any times."""
        return self.survival[..., self.times.searchsorted(times)]

    def greenwood_error(self, times: Array) -> Array:
        """Give Greenwood's standard error of `survival_at`. It is NaN where survival is 0."""
        with np.errstate(divide="ignore", invalid="ignore"):
            terms = (1 - self._spared) / (self.at_risk * self._spared)
            errors = self.survival * np.sqrt(np.insert(terms.cumsum(axis=-1), 0, 0, axis=-1))
        return errors[..., self.times.searchsorted(times, "right")]

    def mean_of(self, amounts: Array, rows: CountingProcess | None = None) -> tuple[float, float]:
        """Estimate the mean of an amount that a patient's event brings, such as the time lost.

        Parameters
        ----------
        amounts : (causes, times) array
            What an event of each cause brings at each time. A patient without one has 0.
        rows : CountingProcess, optional
            Those of the risk sets, one for each patient, if they are a weighted sample.

        Returns
        -------
        estimate, standard_error : float
            The error is by the delta method from multinomial hazards, as Greenwood's is. With
            `rows` it is by the infinitesimal jackknife.
        """
        before = self.survival[:-1]
        terms = before * (self.hazards * amounts).sum(axis=0)
        slopes = before * amounts - (terms.sum() - terms.cumsum()) / self._spared.clip(1e-12)
        if rows is not None:
            influences = self._influences(slopes / self.at_risk, rows)
            return float(terms.sum()), float(np.linalg.norm(influences))
        spreads = (self.hazards * slopes**2).sum(axis=0) - (self.hazards * slopes).sum(axis=0) ** 2
        return float(terms.sum()), float(np.sqrt((spreads / self.at_risk).sum().clip(0)))

    def _influences(self, slopes: Array, rows: CountingProcess) -> Array:
        """Sum each row's weighted martingale residuals, times the slopes (causes, times)."""
        expected = np.append(0, (slopes * self.hazards).sum(axis=0).cumsum())
        first, last = (self.times.searchsorted(time, "right") for time in (rows.start, rows.stop))
        counted = rows.events & np.isin(rows.stop, self.times)
        observed = (counted * np.insert(slopes, 0, 0, axis=1)[:, last]).sum(axis=0)
        return rows.weight * (observed - expected[last] + expected[first])


def nelson_aalen(risk_sets: RiskSets, times: Array) -> Array:
    """Compute the Nelson-Aalen estimate of the cumulative hazard, Σ events / at risk.

    Parameters
    ----------
    risk_sets : RiskSets
        Without groups. The events of all causes count.
    times : (times,) array

    Returns
    -------
    (times,) array
    """
    cumulative = np.append(0, risk_sets.hazards.sum(axis=0).cumsum())
    return cumulative[risk_sets.times.searchsorted(times, "right")]
