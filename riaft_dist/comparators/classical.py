"""The classical estimates, by Kaplan-Meier and Cox on the run's own patients: classical.csv."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from riaft_dist.base.errors import listing
from riaft_dist.base.timing import timed_as
from riaft_dist.base.types import Array
from riaft_dist.comparators.complete_cohort import CompleteCohort, LinearTerms
from riaft_dist.data.imputation import filled_values
from riaft_dist.model.stage import ModelStage
from riaft_dist.planning.tables import PAIR, Table, with_effects
from riaft_dist.survival.cox import ArmsModel, CoxFit, cluster_use, hazard_ratio
from riaft_dist.survival.kinds import OutcomeKind
from riaft_dist.survival.nonparametric import difference, observed_at
from riaft_dist.survival.outcome import Outcome

if TYPE_CHECKING:
    from riaft_dist.model.pooling import PooledDraws

COX, COX_CLUSTER, COX_ADJUSTED = "cox", "cox_cluster", "cox_adjusted"
HAZARD_SCALES = ("hazard_ratio", "competing_hazard_ratio")
MOST_IMPUTATIONS = 10
_MOST_COLUMNS = 200
_EVENTS_PER_COLUMN = 2  # with fewer, the adjusted model is not fitted


class Row(NamedTuple):
    """One row of classical.csv: an arm's outcome, a pair's difference, or a hazard ratio."""

    method: str
    treatment: str
    reference: str | None
    scale: str
    estimate: float
    lower: float
    upper: float
    p_value: float = np.nan
    p_proportional: float = np.nan


def classical_rows(stage: ModelStage, imputations: Sequence[Array]) -> list[Row]:
    """Estimate each arm's outcomes without adjustment, and the hazard ratios by three Cox models.

    Parameters
    ----------
    stage : ModelStage
    imputations : sequence of (variables, patients) arrays
        The cohort's codes. The adjusted model is pooled over them by Rubin's rules.

    Returns
    -------
    list of Row
        Under competing events, the hazard ratios are cause-specific.
    """
    outcome = stage.cohort.outcome.since_landmark(stage.origin)
    rows = list(_unadjusted(stage, outcome))
    for scale, own in zip(HAZARD_SCALES, outcome.at_middles().by_cause(), strict=False):
        if not own.n_events:
            continue
        for method, fits in _cox_fits(stage, own, imputations):
            proportional = float(np.median([fit.p_proportional for fit in fits]))
            for pair in stage.pairs:
                treatment, reference = (stage.cohort.arm_labels[arm] for arm in pair)
                ratio = hazard_ratio(fits, *pair)
                rows.append(Row._make([method, treatment, reference, scale, *ratio, proportional]))
    return rows


def _unadjusted(stage: ModelStage, outcome: Outcome) -> Iterator[Row]:
    """Give each arm's product-limit estimates at the horizon, then each pair's differences."""
    arms = stage.cohort.arm_labels
    method = OutcomeKind.of(stage.plan.settings).estimator.lower().replace("-", "_")
    given = (outcome.among(stage.cohort.arm == arm) for arm in range(len(arms)))
    found = [observed_at(own, stage.horizon) for own in given]
    for arm, by_scale in zip(arms, found, strict=True):
        for scale, observed in by_scale.items():
            yield Row(method, arm, None, scale, *observed.interval)
    for a, b in stage.pairs:
        for scale in found[a]:
            interval = difference(found[a][scale], found[b][scale])
            yield Row(method, arms[a], arms[b], scale, *interval)


def _cox_fits(
    stage: ModelStage, outcome: Outcome, imputations: Sequence[Array]
) -> Iterator[tuple[str, list[CoxFit]]]:
    """Fit the arms alone, then with any clusters, then with the covariates too."""
    cohort = stage.cohort
    no_covariates = np.empty((stage.cohort.size, 0))
    arms = outcome.counting_process, cohort.arm, len(cohort.arm_labels), cohort.cluster
    model = ArmsModel(*arms, None)
    yield COX, [_fit(model, no_covariates)]
    if cohort.cluster_labels:
        model = ArmsModel(*arms, cluster_use(cohort.cluster, cohort.arm))
        yield COX_CLUSTER, [_fit(model, no_covariates)]
    width = sum(max(count - 1, 1) for count in cohort.n_levels)
    if 0 < width <= min(_MOST_COLUMNS, outcome.n_events / _EVENTS_PER_COLUMN):
        yield COX_ADJUSTED, [_fit(model, _columns(stage, codes)) for codes in imputations]


def _fit(model: ArmsModel, columns: Array) -> CoxFit:
    """Fit the model, or give NaN where its likelihood has no maximum."""
    try:
        with np.errstate(all="ignore"):
            return model.fit(columns)
    except (ArithmeticError, np.linalg.LinAlgError):
        n_arms = 1 + model.arms.shape[1]
        return CoxFit(np.full(n_arms, np.nan), np.full((n_arms, n_arms), np.nan), np.nan)


def _columns(stage: ModelStage, codes: Array) -> Array:
    """Make the covariates' columns. A missing value is the mean of those with its imputed code."""
    cohort = stage.cohort
    values = np.column_stack(list(map(filled_values, cohort.values.T, codes)))
    patients = CompleteCohort.of(cohort, np.arange(cohort.size), values)
    terms = LinearTerms(patients)
    return terms(patients)[:, terms.owners >= 0]


class ClassicalEstimates(NamedTuple):
    rows: list[Row]
    reasons: list[str]  # for the hazard ratios that have no value


@timed_as("classical")
def classical_estimates(pooled: "PooledDraws") -> ClassicalEstimates:
    """Run the classical methods, as a step on the posterior's first imputations."""
    rows = classical_rows(pooled.stage, pooled.first_codes(MOST_IMPUTATIONS))
    return ClassicalEstimates(rows, list(_reasons(pooled.stage, rows)))


def _reasons(stage: ModelStage, rows: Sequence[Row]) -> Iterator[str]:
    """Say why hazard ratios are empty."""
    cohort = stage.cohort
    causes = cohort.outcome.since_landmark(stage.origin).causes
    for scale, had in zip(HAZARD_SCALES, causes, strict=False):
        empty = [row for row in rows if row.scale == scale and np.isnan(row.estimate)]
        if not empty:
            continue
        reason = (
            "Cox's likelihood puts no bound on it, since too few events compare the arms among "
            "like patients"
        )
        counts = np.bincount(cohort.arm, had)
        if without := [arm for arm, n in zip(cohort.arm_labels, counts, strict=True) if not n]:
            reason = f"there is no such event in arm {listing(without)}"
        pairs = dict.fromkeys(f"{row.treatment} vs {row.reference}" for row in empty)
        yield (
            f"classical.csv has no {scale.replace('_', ' ')} for {listing(pairs, 4)} by "
            f"{listing(dict.fromkeys(row.method for row in empty))}: {reason}."
        )


def _table(estimates: ClassicalEstimates) -> pd.DataFrame:
    return pd.DataFrame(estimates.rows, columns=list(Row._fields))


TABLES = (
    Table("classical.csv", ClassicalEstimates, _table, with_effects, ("method", *PAIR, "scale")),
)
