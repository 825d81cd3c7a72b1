"""Follow-up as counting-process rows, and the risk sets that they form."""

from typing import NamedTuple

import numpy as np

from riaft_dist.base.types import Array


class RiskSets(NamedTuple):
    """The weight at risk, and that of the events, at each time with an event."""

    times: Array  # (times,)
    at_risk: Array  # (..., times)
    events: Array  # (causes, ..., times)

    @property
    def hazards(self) -> Array:
        """Each cause's events over those at risk, or 0 where nobody is: (causes, ..., times)."""
        return self.events / np.where(self.at_risk > 0, self.at_risk, 1)


class CountingProcess(NamedTuple):
    """Rows that are each at risk in (start, stop], and may end in an event.

    A patient with delayed entry is a row that starts late (Andersen and Gill 1982). Risk sets,
    exposures and increments allow a patient several rows. `censoring` and `under_observation` do
    not: they take the end of every row for the end of a patient's follow-up.
    """

    start: Array  # (rows,)
    stop: Array  # (rows,)
    events: Array  # bool (causes, rows): whether the row ends in an event of that cause
    weight: Array  # (rows,)

    @property
    def ended(self) -> Array:
        """Which rows end in an event of any cause."""
        return np.asarray(self.events.any(axis=0))

    def among(self, rows: Array | slice) -> "CountingProcess":
        return CountingProcess._make(part[..., rows] for part in self)

    def censoring(self) -> "CountingProcess":
        """Make the process whose event is censoring. At a tie, the real events come first."""
        stop = np.where(self.ended, np.nextafter(self.stop, -np.inf), self.stop)
        return CountingProcess(self.start, stop, ~self.ended[None], self.weight)

    def risk_sets(self, until: float = np.inf) -> RiskSets:
        """Form the risk set of each time with an event, up to and including `until`."""
        times, at_risk, events = self.risk_sets_by(np.zeros(self.stop.size, int), 1, until)
        return RiskSets(times, at_risk[0], events[:, 0])

    def risk_sets_by(self, group: Array, n_groups: int, until: float = np.inf) -> RiskSets:
        """Form each group's risk sets, at the times of all groups' events.

        Parameters
        ----------
        group : (rows,) array of int
        n_groups : int
        until : float
            Later events are ignored.

        Returns
        -------
        RiskSets
            With an axis of groups before that of the times.
        """
        counted = self.events & (self.stop <= until)
        times = np.unique(self.stop[counted.any(axis=0)])
        width = times.size + 1
        entries = group * width + times.searchsorted(self.start, "right")
        exits = group * width + times.searchsorted(self.stop, "right")

        def table(cells: Array, weights: Array) -> Array:
            return np.bincount(cells, weights, n_groups * width).reshape(n_groups, width)[:, 1:]

        net_exits = table(exits, self.weight) - table(entries, self.weight)
        at_risk = net_exits[:, ::-1].cumsum(axis=1)[:, ::-1]
        events = np.array([table(exits, self.weight * own) for own in counted])
        return RiskSets(times, at_risk, events)

    def under_observation(self, times: Array) -> Array:
        """Count the rows that have started by each time and not stopped before it.

        These are the numbers under a Kaplan-Meier plot. Unlike a risk set, they include the rows
        that start just then, so that everyone counts at time 0.
        """
        started = np.sort(self.start).searchsorted(times, "right")
        return started - np.sort(self.stop).searchsorted(times)

    def exposures(self, times: Array) -> Array:
        """Give the share of each step of time that each row is at risk for: (times, rows).

        The first step begins at 0, and step j ends at `times[j]`.
        """
        starts = np.append(0, times[:-1])[:, None]
        ends = times[:, None]
        at_risk = np.minimum(self.stop, ends) - np.maximum(self.start, starts)
        return at_risk.clip(0) / (ends - starts).clip(1e-300)

    def increments(self, times: Array) -> Array:
        """Tell in which of those steps each row has its event: bool (causes, times, rows)."""
        in_step = times.searchsorted(self.stop) == np.arange(times.size)[:, None]
        return in_step & self.events[:, None]
