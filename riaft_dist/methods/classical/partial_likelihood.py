"""Cox's partial likelihood, with strata, delayed entry and weights."""

import numpy as np

from riaft_dist.base.outcome import Outcome
from riaft_dist.base.types import Array
from riaft_dist.methods.classical.newton import Local


class PartialLikelihood:
    """The likelihood of a linear predictor. Ties follow Efron, or else Breslow.

    Its methods take rows that are in `order`: by stratum, and then by time.
    """

    def __init__(
        self,
        outcome: Outcome,
        weights: Array | None = None,
        efron: bool = True,
        strata: Array | None = None,
    ) -> None:
        # Each stratum has a stretch of one axis of ranks, so one cumulative sum serves them all.
        points = np.union1d(outcome.time, outcome.entries)
        offsets = np.zeros(outcome.size, int) if strata is None else strata * points.size
        self.order = np.argsort(offsets + points.searchsorted(outcome.time), kind="stable")
        outcome, offsets = outcome.among(self.order), offsets[self.order]
        exits = offsets + points.searchsorted(outcome.time)
        entries = offsets + points.searchsorted(outcome.entries)

        self.events = np.flatnonzero(outcome.event)
        self.weights = np.ones(exits.size) if weights is None else weights[self.order]
        self.times, places = outcome.time[self.events], exits[self.events]
        _, self.starts, self.tie, sizes = np.unique(places, True, True, True)
        rank = np.arange(self.events.size) - self.starts[self.tie]
        # The share of each event's ties that is out of the risk set.
        self.gone = rank / sizes[self.tie] if efron else np.zeros(rank.size)
        self.event_weights = self._over_ties(self.weights[self.events]) / sizes[self.tie]
        self.first_at_risk = exits.searchsorted(places)
        self.n_passed = places.searchsorted(exits, "right")
        self.n_before_entry = places.searchsorted(entries, "right")
        self.by_entry = np.argsort(entries, kind="stable")
        self.first_to_come = entries[self.by_entry].searchsorted(places)

    def __call__(self, x: Array, coefficients: Array, by_event: Array | float = 1.0) -> Local:
        """Evaluate the log likelihood and its derivatives, with each event's term so weighted."""
        linear, risk, totals, means = self._risk_sets(x, coefficients)
        counts, observed = self.event_weights * by_event, self.weights[self.events] * by_event
        hazard = self._while_at_risk(counts / totals)
        value = observed @ linear[self.events] - counts @ np.log(totals)
        gradient = observed @ x[self.events] - counts @ means
        curvature = (x.T * (risk * hazard)) @ x - (means.T * counts) @ means
        return Local(float(value), gradient, curvature)

    def score_residuals(self, x: Array, coefficients: Array) -> Array:
        """Give each row's share in the gradient: (rows, columns)."""
        _, risk, totals, means = self._risk_sets(x, coefficients)
        jumps = self.event_weights / totals
        centres = np.column_stack([self._while_at_risk(jumps * mean) for mean in means.T])
        shares = -risk[:, None] * (x * self._while_at_risk(jumps)[:, None] - centres)
        tied = self._over_ties(means) / np.bincount(self.tie)[self.tie, None]
        shares[self.events] += self.weights[self.events, None] * (x[self.events] - tied)
        return np.asarray(shares)

    def baseline(self, linear: Array) -> Array:
        """The cumulative hazard at each of `times`, for a linear predictor of 0 and no strata.

        `linear` is in the patients' own order.
        """
        risk = self.weights * np.exp(linear[self.order])
        return np.cumsum(self.event_weights / self._at_risk(risk[:, None])[:, 0])

    def _risk_sets(self, x: Array, coefficients: Array) -> tuple[Array, Array, Array, Array]:
        """Give each row's predictor and risk, and each event's total risk and mean columns."""
        linear = x @ coefficients
        linear -= linear.max()
        risk = self.weights * np.exp(linear)
        totals = self._at_risk(risk[:, None])[:, 0]
        return linear, risk, totals, self._at_risk(risk[:, None] * x) / totals[:, None]

    def _at_risk(self, columns: Array) -> Array:
        sums = _from_each_row_on(columns)[self.first_at_risk]
        if (self.first_to_come < len(columns)).any():
            sums -= _from_each_row_on(columns[self.by_entry])[self.first_to_come]
        if self.gone.any():
            sums -= self.gone[:, None] * self._over_ties(columns[self.events])
        return sums

    def _while_at_risk(self, by_event: Array) -> Array:
        """Add up, for each row, the events at which it is at risk."""
        so_far = np.concatenate([[0], np.cumsum(by_event)])
        sums = so_far[self.n_passed] - so_far[self.n_before_entry]
        sums[self.events] -= self._over_ties(by_event * self.gone)
        return np.asarray(sums)

    def _over_ties(self, by_event: Array) -> Array:
        return np.add.reduceat(by_event, self.starts)[self.tie]


def _from_each_row_on(columns: Array) -> Array:
    sums = np.zeros((len(columns) + 1, columns.shape[1]))
    np.cumsum(columns[::-1], axis=0, out=sums[-2::-1])
    return sums
