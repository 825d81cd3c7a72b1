"""What a run would cost, as a dry run reports it."""

from typing import Self

from riaft_dist.base.records import Record


class StageCost(Record):
    data_sets: int
    fits: int
    chains: int
    sweeps: int
    core_seconds: float

    @classmethod
    def without_chains(cls, data_sets: int, fits: int, core_seconds: float) -> Self:
        """Make the cost of the comparators' fits, or with all zeros that of nothing."""
        return cls(data_sets=data_sets, fits=fits, chains=0, sweeps=0, core_seconds=core_seconds)

    def __add__(self, other: Self) -> Self:
        return type(self)(**{name: value + getattr(other, name) for name, value in self})

    def __mul__(self, times: int) -> Self:
        return type(self)(**{name: value * times for name, value in self})


class Cost(Record):
    stages: dict[str, StageCost]
    worker_bytes: int  # at the peak
    driver_bytes: int
