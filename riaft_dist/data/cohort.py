"""The checked data of one analysis."""

import hashlib
import json
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from riaft_dist.base.types import Array
from riaft_dist.survival.outcome import Outcome


class Target(NamedTuple):
    """Another population's patients, to whom the average effects are carried."""

    values: Array  # (patients, covariates), as the cohort's
    cluster: Array  # index into the cohort's clusters, or -1
    weights: Array
    unlike: dict[str, Array]  # by covariate: who has a level that ours lack, or lies beyond them


@dataclass(frozen=True)
class Cohort:
    """The patients of an analysis, sorted by cluster: their outcomes, arms and covariates.

    Without clusters or arms, all have index 0 and no label.
    """

    rows: Array  # (patients,) the data row of the input, from 0
    outcome: Outcome
    cluster: Array  # index into cluster_labels
    cluster_labels: tuple[str, ...]
    arm: Array  # index into arm_labels
    arm_labels: tuple[str, ...]
    values: Array  # (patients, covariates): numbers, or indices into levels; NaN where missing
    names: tuple[str, ...]
    levels: tuple[tuple[str, ...], ...]  # empty for a numeric covariate
    # The last covariates may be missingness indicators. Each is given with those that it is of.
    indicators: dict[str, tuple[str, ...]] = field(default_factory=dict)
    target: Target | None = None

    @property
    def size(self) -> int:
        return self.rows.size

    @property
    def weights(self) -> Array:
        return self.outcome.weights

    @property
    def is_weighted(self) -> bool:
        return self.outcome.weight is not None

    @property
    def measured(self) -> tuple[str, ...]:
        """The covariates that are the data's own columns."""
        return self.names[: len(self.names) - len(self.indicators)]

    @property
    def incomplete(self) -> bool:
        return bool(np.isnan(self.values).any())

    @property
    def n_levels(self) -> list[int]:
        """Each covariate's number of levels, which is 0 for a numeric one."""
        return [len(levels) for levels in self.levels]

    def cluster_sizes(self, rows: Array | slice = slice(None)) -> Array:
        """Count the given patients in each cluster. Without clusters, the result is empty."""
        n_clusters = len(self.cluster_labels)
        return np.bincount(self.cluster[rows], minlength=n_clusters)[:n_clusters]

    def keeping(self, names: Collection[str]) -> "Cohort":
        """Return the cohort with only the named covariates."""
        kept = [j for j, name in enumerate(self.names) if name in names]
        target = self.target
        if target:
            unlike = {name: rows for name, rows in target.unlike.items() if name in names}
            target = target._replace(values=target.values[:, kept], unlike=unlike)
        return replace(
            self,
            values=self.values[:, kept],
            names=tuple(self.names[j] for j in kept),
            levels=tuple(self.levels[j] for j in kept),
            indicators={name: own for name, own in self.indicators.items() if name in names},
            target=target,
        )

    def unweighted(self) -> "Cohort":
        """Return the sample as it was drawn."""
        return replace(self, outcome=replace(self.outcome, weight=None))

    def among(self, patients: Array) -> "Cohort":
        """Return the cohort of those patients, who are in order. Labels and levels all stay."""
        return replace(
            self,
            rows=self.rows[patients],
            outcome=self.outcome.among(patients),
            cluster=self.cluster[patients],
            arm=self.arm[patients],
            values=self.values[patients],
        )

    def outcomes_by_arm(self) -> list[Outcome]:
        """Divide the outcomes by the arm that was given. Without arms there is one part."""
        return [
            self.outcome.among(np.flatnonzero(self.arm == arm))
            for arm in range(len(self.arm_labels) or 1)
        ]

    def fingerprint(self) -> str:
        """Compute a SHA-256 digest of all that is analysed, whatever file it came from."""
        labels = [self.cluster_labels, self.arm_labels, self.names, self.levels]
        digest = hashlib.sha256(json.dumps(labels).encode())
        outcome = self.outcome.identifying_arrays()
        arrays = [self.rows, *outcome, self.cluster, self.arm, *self.values.T]
        if target := self.target:
            arrays += [*target.values.T, target.cluster, target.weights]
        for array in arrays:
            digest.update(np.nan_to_num(array.astype("<f8"), nan=np.inf).tobytes())
        return digest.hexdigest()
