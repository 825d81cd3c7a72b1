"""What the chains of the effects stage give."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from riaft_dist.base.types import Array
from riaft_dist.sampler.draws import Draws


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
