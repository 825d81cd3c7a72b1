"""What happened to each patient, in the one type that carries it from the file to the sampler."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from riaft_dist.base.types import Array

_MOST_VISITS = 60  # on a finer grid, rounding moves a time by too little to matter
_EVENTS_PER_VISIT = 2  # on average, at least
_LONG_BEFORE = 1000


@dataclass(frozen=True)
class Outcome:
    """Right-censored times. Each array is (patients,).

    Make one with `from_times` or `from_log_times`. Both forms of the time are kept, because
    converting there and back would round it.
    """

    time: Array  # of the event, or else of censoring
    log_time: Array
    event: Array  # True for an event, False for censoring
    log_width: Array  # an event lies within this much before its log time; 0 where that is exact
    zero: float = 0.0  # the time that stands for a recorded 0, which has no logarithm

    @classmethod
    def from_times(cls, time: Array, event: Array, zero: float = 0.0) -> Self:
        with np.errstate(divide="ignore", invalid="ignore"):  # a concordance takes any times
            return cls(time, np.log(time), event, np.zeros(time.size), zero)

    @classmethod
    def from_log_times(cls, log_time: Array, event: Array | None = None) -> Self:
        """Make the outcome with these log times. Without `event`, none is censored."""
        if event is None:
            event = np.ones(log_time.size, bool)
        with np.errstate(over="ignore"):
            return cls(np.exp(log_time), log_time, event, np.zeros(log_time.size))

    @property
    def size(self) -> int:
        return self.time.size

    @property
    def n_events(self) -> int:
        return int(self.event.sum())

    @property
    def event_times(self) -> Array:
        return self.time[self.event]

    @property
    def last_time(self) -> float:
        """The longest follow-up."""
        return float(self.time.max())

    def among(self, patients: Array | slice) -> Self:
        """Take those patients' outcomes, in that order: a subset, a resample or a permutation."""
        return replace(
            self,
            time=self.time[patients],
            log_time=self.log_time[patients],
            event=self.event[patients],
            log_width=self.log_width[patients],
        )

    def shifted(self, amount: Array | float) -> Self:
        """Add the amount to each log time, censored or not."""
        return replace(
            self.from_log_times(self.log_time + amount, self.event), log_width=self.log_width
        )

    def visits(self) -> Array:
        """Find the times at which events were looked for, or nothing if times are continuous.

        They are the few values that the events share, and the end of follow-up.
        """
        distinct = np.unique(self.event_times)
        if not 0 < distinct.size <= min(_MOST_VISITS, self.n_events / _EVENTS_PER_VISIT):
            return np.empty(0)
        return np.union1d(distinct, self.last_time)

    def at_visits(self, visits: Array) -> Self:
        """Say what is really known where events are only seen at these visits, if there are any.

        An event happened since the visit before, and a censored patient was last seen at a visit.
        """
        if not visits.size:
            return self
        last_visit = np.searchsorted(visits, self.time, "right") - 1
        # Who left before the first visit says nothing, as does a time long before it.
        time = np.where(last_visit < 0, visits[0] / _LONG_BEFORE, visits[last_visit])
        widths = np.diff(np.log(visits), prepend=-np.inf)[last_visit]
        return replace(
            self, time=time, log_time=np.log(time), log_width=np.where(self.event, widths, 0)
        )

    def identifying_arrays(self) -> tuple[Array, ...]:
        """List what a fingerprint of the data must cover. Stored runs depend on this order."""
        return self.time, self.event
