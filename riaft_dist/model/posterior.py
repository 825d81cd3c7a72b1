"""What the model's chains give: their pooled draws, and the traces that show their mixing."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from riaft_dist.base.types import Array
from riaft_dist.model.stage import ModelStage
from riaft_dist.sampler.draws import Draws, join_draws


class Traces(NamedTuple):
    """The quantities whose mixing is checked.

    Their last axes are (draws,) for one chain, and (imputations, chains, draws) for a stage.
    """

    sigma: Array
    cluster_sd: Array
    first_scale: Array  # (arms, ...): the cohort's mean log time, or incidence, under each arm
    survival: Array  # the same at the horizon; it has no arms where only the forests were read

    def as_rows(self) -> Array:
        """Stack the traces in one array, as checkpoints hold them."""
        return np.array([self.sigma, self.cluster_sd, *self.first_scale, *self.survival])

    @classmethod
    def from_rows(cls, rows: Array, n_arms: int) -> "Traces":
        sigma, cluster_sd, first_scale, survival = np.split(rows, [1, 2, 2 + n_arms])
        return cls(sigma[0], cluster_sd[0], first_scale, survival)


class Sample(NamedTuple):
    """One chain's share of the pooled draws, and its traces, which have more draws."""

    draws: Draws
    traces: Traces


def join_traces(samples: Sequence[Sequence[Sample]], n_arms: int) -> Traces:
    """Join the traces of a stage's samples, which are listed by imputation and then by chain."""
    rows = np.array([[sample.traces.as_rows() for sample in chains] for chains in samples])
    return Traces.from_rows(np.moveaxis(rows, 2, 0), n_arms)


@dataclass
class Posterior:
    """The draws of a stage. Each list has an entry for each imputation."""

    stage: ModelStage
    filled: list[Array]  # the codes of the missing values
    draws: list[Draws]
    traces: Traces

    @cached_property
    def all_draws(self) -> Draws:
        """The draws of all imputations together."""
        return join_draws(self.draws)

    def named_traces(self) -> dict[str, Array]:
        """Name the quantities whose mixing is checked. Each is (imputations, chains, draws)."""
        traces = self.traces
        named = {"sigma": traces.sigma}
        if traces.cluster_sd.any():
            named["cluster_sd"] = traces.cluster_sd
        arms = self.stage.cohort.arm_labels
        both = traces.first_scale, traces.survival
        for prefix, means in zip(self.stage.kind.traced_effects, both, strict=True):
            for a, b in self.stage.pairs if len(means) else ():
                named[f"{prefix}: {arms[a]} vs {arms[b]}"] = means[a] - means[b]
        return named
