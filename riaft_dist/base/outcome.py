"""What happened to each patient, in the one type that carries it from the file to the sampler."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from riaft_dist.base.types import Array


@dataclass(frozen=True)
class Outcome:
    """Right-censored times. Each array is (patients,).

    Make one with `from_times` or `from_log_times`. Both forms of the time are kept, because
    converting there and back would round it.
    """

    time: Array  # of the event, or else of censoring
    log_time: Array
    event: Array  # True for an event, False for censoring

    @classmethod
    def from_times(cls, time: Array, event: Array) -> Self:
        with np.errstate(divide="ignore", invalid="ignore"):  # a concordance takes any times
            return cls(time, np.log(time), event)

    @classmethod
    def from_log_times(cls, log_time: Array, event: Array | None = None) -> Self:
        """Make the outcome with these log times. Without `event`, none is censored."""
        if event is None:
            event = np.ones(log_time.size, bool)
        with np.errstate(over="ignore"):
            return cls(np.exp(log_time), log_time, event)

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
        return type(self)(self.time[patients], self.log_time[patients], self.event[patients])

    def shifted(self, amount: Array | float) -> Self:
        """Add the amount to each log time, censored or not."""
        return self.from_log_times(self.log_time + amount, self.event)

    def identifying_arrays(self) -> tuple[Array, ...]:
        """List what a fingerprint of the data must cover. Stored runs depend on this order."""
        return self.time, self.event
