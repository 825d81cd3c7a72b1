"""Carrying the averages to another population (Dahabreh et al. 2020).

The model is averaged over the target's patients. Its correction weights ours by the odds that a
patient like them belongs to the target.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from riaft_dist.base.errors import counted, listing
from riaft_dist.base.records import Record
from riaft_dist.base.types import Array
from riaft_dist.data.cohort import Cohort
from riaft_dist.data.imputation import impute
from riaft_dist.effects.balance import SUPPORT_MARGIN, TOLERATED_OUTSIDE
from riaft_dist.model.regression import linear_predictor
from riaft_dist.model.stage import ModelStage
from riaft_dist.survival.sampling import effective_size

_MOST_CLUSTERS = 1000  # that each get an effect on the odds
_LEAST_EFFECTIVE = 0.1  # of the cohort's own effective size


class TargetPatients(NamedTuple):
    """The target in one imputation."""

    codes: Array  # (variables, patients), with an arbitrary arm
    cluster: Array
    weights: Array
    odds: Array  # (the cohort's patients,) of the target against the cohort, up to a factor
    outside: Array  # (patients,) who is more typical of the target than any of ours


class TargetOverlap(Record):
    """How well the cohort covers the target."""

    patients: int
    outside: int
    share: float
    effective: float  # Kish's size of the cohort, when it is weighted to resemble the target
    poor: bool


def target_patients(stage: ModelStage, codes: Array, rng: Generator) -> TargetPatients:
    """Complete the target's covariates and clusters, and model who belongs to it.

    A patient without one of our clusters gets one at random, by the clusters' sizes.

    Parameters
    ----------
    stage : ModelStage
    codes : (variables, patients) array
        The cohort's, in this imputation.
    rng : Generator
    """
    cohort = stage.cohort
    target = cohort.target
    assert target
    size = len(target.values)
    at_random = rng.choice(cohort.cluster, size, p=cohort.weights / cohort.weights.sum())
    cluster = np.where(target.cluster < 0, at_random, target.cluster)
    own = stage.rules.encode(np.column_stack([_completed(stage, rng), np.zeros(size)]))

    columns = stage.columns(np.hstack([codes, own]))
    if 0 < len(cohort.cluster_labels) <= _MOST_CLUSTERS:
        columns = columns.with_factor(np.append(cohort.cluster, cluster))
    belongs = np.repeat([0.0, 1.0], [cohort.size, size])
    weights = np.append(
        *(w * effective_size(w) / w.sum() for w in (cohort.weights, target.weights))
    )
    log_odds = linear_predictor(columns, belongs, "logistic", np.ones(belongs.size), weights)
    ours, theirs = np.split(log_odds, [cohort.size])
    outside = theirs > ours.max() + SUPPORT_MARGIN
    return TargetPatients(own, cluster, target.weights, np.exp(ours - ours.max()), outside)


def _completed(stage: ModelStage, rng: Generator) -> Array:
    """Impute the target's covariates from one another, as they go together in the cohort."""
    cohort = stage.cohort
    assert cohort.target
    values = cohort.target.values
    if not np.isnan(values).any():
        return values
    everyone = np.arange(cohort.size + len(values))
    nobody = np.zeros(everyone.size, int)
    both = replace(
        cohort.among(nobody),  # alike in their arm, cluster and outcome, which the target lacks
        cluster_labels=(),
        values=np.vstack([cohort.values, values]),
    )
    return impute(both, everyone, stage.representative_rows, False, rng)[cohort.size :]


def check_target(
    cohort: Cohort, outside: Array, effective: float, warnings: list[str]
) -> TargetOverlap:
    """Warn where the cohort has nobody like many of the target, or only a few.

    Parameters
    ----------
    cohort : Cohort
    outside : (the target's patients,) array of bool
        As in `TargetPatients`. Those with a value that ours lack are added here.
    effective : float
    warnings : list of str
    """
    target = cohort.target
    assert target
    outside = np.any([outside, *target.unlike.values()], axis=0)
    share = float(target.weights @ outside / target.weights.sum())
    beyond = share > TOLERATED_OUTSIDE
    few = effective < _LEAST_EFFECTIVE * effective_size(cohort.weights)
    if beyond:
        names = sorted(target.unlike, key=lambda name: -target.unlike[name].sum())
        which = f", as in {listing(names, 4)}" if names else ""
        warnings.append(
            f"The target overlaps the cohort poorly: {counted(outside.sum(), 'patient')} of it "
            f"({share:.0%}) are unlike any of ours{which}. Its effects are extrapolated, and their "
            "intervals do not allow for that. Check its units and labels, or keep only patients "
            "who could have been in the cohort."
        )
    elif few:
        warnings.append(
            f"The target overlaps the cohort poorly: weighted to resemble it, ours count as only "
            f"{effective:,.0f} patients. Its effects rest on those few, and on the model."
        )
    return TargetOverlap(
        patients=outside.size,
        outside=int(outside.sum()),
        share=share,
        effective=effective,
        poor=beyond or few,
    )
