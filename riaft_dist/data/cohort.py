"""The checked data of one analysis."""

import hashlib
import json
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from riaft_dist.base.types import Array
from riaft_dist.survival.outcome import Outcome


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

    @property
    def size(self) -> int:
        return self.rows.size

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
        return replace(
            self,
            values=self.values[:, kept],
            names=tuple(self.names[j] for j in kept),
            levels=tuple(self.levels[j] for j in kept),
        )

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
        for array in (self.rows, *outcome, self.cluster, self.arm, *self.values.T):
            digest.update(np.nan_to_num(array.astype("<f8"), nan=np.inf).tobytes())
        return digest.hexdigest()
