"""The names, labels and ranges that a saved model holds beside its arrays."""

from pydantic import Field

from riaft_dist.base.records import Record
from riaft_dist.methods.subgroups.records import Subgroup


class Covariate(Record):
    name: str
    levels: list[str]  # empty for a number
    range: tuple[float, float] | None  # of a number, rounded outwards


class ModelHeader(Record):
    covariates: list[Covariate]
    arms: list[str]
    reference: str
    cluster: str | None  # the column's name
    clusters: list[str]
    horizon: float
    landmark: float | None = None  # with delayed entry, the model counts time from this
    follow_up: float  # the longest, rounded up
    seed: int
    subgroups: list[list[Subgroup]]  # a tree for each pair of arms
    missing: list[str] = Field(default_factory=list)  # these two options hold for new patients too
    as_written: list[str] = Field(default_factory=list)
    id: str | None = None  # the column's name
    cluster_sizes: list[int] = Field(default_factory=list)

    @property
    def n_levels(self) -> list[int]:
        """Each covariate's number of levels, which is 0 for a numeric one."""
        return [len(covariate.levels) for covariate in self.covariates]

    @property
    def categorical(self) -> list[bool]:
        return [bool(covariate.levels) for covariate in self.covariates]
