"""A complete data set, in the form that regression models take."""

from dataclasses import dataclass, replace

import numpy as np

from riaft_dist.base.types import Array
from riaft_dist.data.cohort import Cohort
from riaft_dist.survival.cox import indicators
from riaft_dist.survival.outcome import Outcome


@dataclass(frozen=True)
class CompleteCohort:
    """Patients whose covariates are all observed or imputed."""

    outcome: Outcome
    cluster: Array
    n_clusters: int  # 0 for no random intercept
    arm: Array
    n_arms: int
    values: Array  # (patients, variables), with no missing value
    n_levels: tuple[int, ...]  # 0 for a numeric variable

    @classmethod
    def of(cls, cohort: Cohort, rows: Array, values: Array) -> "CompleteCohort":
        return cls(
            outcome=cohort.outcome.among(rows),
            cluster=cohort.cluster[rows],
            n_clusters=len(cohort.cluster_labels),
            arm=cohort.arm[rows],
            n_arms=len(cohort.arm_labels),
            values=values,
            n_levels=tuple(map(len, cohort.levels)),
        )

    def keeping(self, chosen: Array) -> "CompleteCohort":
        """Return a copy with only the variables where `chosen` is true."""
        n_levels = tuple(n for n, kept in zip(self.n_levels, chosen, strict=True) if kept)
        return replace(self, values=self.values[:, chosen], n_levels=n_levels)

    def given(self, arm: int) -> "CompleteCohort":
        """Return a copy in which every patient has that arm."""
        return replace(self, arm=np.full_like(self.arm, arm))


class LinearTerms:
    """A standardised design matrix, with indicators for the categories and the arms.

    Constant columns are left out, and so is each category's first level among these patients. Call
    it on any patients to get their (patients, columns), on the scale of the first ones.

    Parameters
    ----------
    patients : CompleteCohort

    Attributes
    ----------
    owners : (columns,) array of int
        Each column's variable, or -1 for an arm.
    """

    def __init__(self, patients: CompleteCohort) -> None:
        widths = [n or 1 for n in patients.n_levels]
        owners = np.repeat([*range(len(widths)), -1], [*widths, patients.n_arms])
        raw = self._raw(patients)
        self._kept = np.ptp(raw, axis=0) > 0
        for owner, n in zip([*range(len(widths)), -1], [*patients.n_levels, 1], strict=True):
            if n:
                self._kept[np.flatnonzero(self._kept & (owners == owner))[:1]] = False
        self.owners = owners[self._kept]
        self._mean = raw[:, self._kept].mean(axis=0)
        self._scale = raw[:, self._kept].std(axis=0)

    def __call__(self, patients: CompleteCohort) -> Array:
        return (self._raw(patients)[:, self._kept] - self._mean) / self._scale

    @staticmethod
    def _raw(patients: CompleteCohort) -> Array:
        pairs = zip(patients.values.T, patients.n_levels, strict=True)
        columns = [indicators(column, n) if n else column for column, n in pairs]
        return np.column_stack([*columns, indicators(patients.arm, patients.n_arms)])
