"""Makes the model that a run saves for new patients."""

import math

import numpy as np

from riaft_dist.base.types import Array
from riaft_dist.methods.subgroups.records import PairSubgroups
from riaft_dist.prediction.header import Covariate, ModelHeader
from riaft_dist.prediction.model import Model
from riaft_dist.results.fitted import EffectsFit


def saved_model(fit: EffectsFit, subgroups: list[PairSubgroups]) -> Model:
    cohort, settings = fit.stage.cohort, fit.stage.plan.settings
    assert settings.reference and settings.horizon
    covariates = [
        Covariate(name=name, levels=list(levels), range=None if levels else _rounded_range(column))
        for name, levels, column in zip(cohort.names, cohort.levels, cohort.values.T, strict=True)
    ]
    _, follow_up = _rounded_range(cohort.outcome.time)
    header = ModelHeader(
        covariates=covariates,
        arms=list(cohort.arm_labels),
        reference=settings.reference,
        cluster=settings.cluster if cohort.cluster_labels else None,
        clusters=list(cohort.cluster_labels),
        horizon=settings.horizon,
        landmark=settings.landmark,
        follow_up=follow_up,
        seed=settings.seed,
        subgroups=[pair.tree for pair in subgroups],
        missing=list(settings.missing),
        as_written=list(settings.as_written),
        id=settings.id,
        cluster_sizes=cohort.cluster_sizes().tolist(),
    )
    return Model(header, fit.stage.form, fit.draws, fit.copula)


def _rounded_range(column: Array) -> tuple[float, float]:
    """Round the column's range outwards, so that it gives away no patient's value."""
    low, high = float(np.nanmin(column)), float(np.nanmax(column))
    unit = 10.0 ** math.floor(math.log10((high - low) / 3))
    return min(low, math.floor(low / unit) * unit), max(high, math.ceil(high / unit) * unit)
