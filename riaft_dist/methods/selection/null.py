"""The null distribution, accumulated over imputations, and the decision that follows from it."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from riaft_dist.base.types import Array
from riaft_dist.methods.selection.thresholds import NullBand, assess, null_band
from riaft_dist.methods.selection.vote import wins_vote

if TYPE_CHECKING:
    from riaft_dist.base.settings import Settings

MEASURES = ("contribution", "vip")  # in the order in which a chain returns them
OBSERVED = 0  # the permutation that leaves every outcome with its patient


class Procedure(NamedTuple):
    """The settings that turn importances into a selection."""

    importance: str
    threshold: str
    alpha: float
    decision: str
    pi: float


class Null(NamedTuple):
    """The fits of all imputations so far, and what each imputation alone would say."""

    total: Array  # (1 + permutations, measures, variables), summed over imputations
    p_values: Array  # (imputations, variables)
    p_adjusted: Array  # (imputations, variables)
    passed: Array  # (imputations, variables)
    band_total: NullBand  # summed over imputations

    @property
    def n_imputations(self) -> int:
        return len(self.passed)

    def mean(self, measure: str) -> Array:
        """Average a measure over the imputations: (1 + permutations, variables)."""
        return self.total[:, MEASURES.index(measure)] / self.n_imputations


class Decision(NamedTuple):
    """The columns of selection.csv, in the order of the covariates."""

    importance: Array
    vip: Array
    p_value: Array
    p_adjusted: Array
    frequency: Array
    selected: Array


def procedure_of(settings: "Settings") -> Procedure:
    return Procedure(**{option: getattr(settings, option) for option in Procedure._fields})


def accumulate(procedure: Procedure, null: Null | None, fits: Array) -> Null:
    """Add one imputation's fits, (1 + permutations, measures, variables), to the null."""
    importance = fits[:, MEASURES.index(procedure.importance)]
    alone = assess(importance, procedure.threshold, procedure.alpha)
    band = null_band(importance, procedure.threshold, procedure.alpha)
    if null is None:
        return Null(fits, alone.p_value[None], alone.p_adjusted[None], alone.passed[None], band)
    return Null(
        total=null.total + fits,
        p_values=np.vstack([null.p_values, alone.p_value]),
        p_adjusted=np.vstack([null.p_adjusted, alone.p_adjusted]),
        passed=np.vstack([null.passed, alone.passed]),
        band_total=NullBand._make(np.add(null.band_total, band)),
    )


def band_of(procedure: Procedure, null: Null) -> NullBand:
    """Compute the band of the pooled test; for a vote, the mean of the imputations' own."""
    if procedure.decision == "vote":
        return NullBand._make(np.divide(null.band_total, null.n_imputations))
    return null_band(null.mean(procedure.importance), procedure.threshold, procedure.alpha)


def decide(procedure: Procedure, null: Null) -> Decision:
    """Select the variables, by one test of the mean importance or by the imputations' vote."""
    importance, frequency = null.mean(procedure.importance), null.passed.mean(axis=0)
    if procedure.decision == "pooled":
        p_value, p_adjusted, selected = assess(importance, procedure.threshold, procedure.alpha)
    else:
        p_value, p_adjusted = np.median(null.p_values, axis=0), np.median(null.p_adjusted, axis=0)
        selected = wins_vote(frequency, procedure.pi)
    vip = null.mean("vip")[OBSERVED]
    return Decision(importance[OBSERVED], vip, p_value, p_adjusted, frequency, selected)
