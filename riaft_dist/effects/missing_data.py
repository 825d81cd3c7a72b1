"""The average effects under the other ways of handling missing covariates: missing_data.csv.

No way is right for all data, and the data cannot say which is. So each run with missing values
makes short fits by the two other ways, and warns where they give another answer.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from riaft_dist.base.errors import listing
from riaft_dist.base.records import Record
from riaft_dist.base.streams import Purpose
from riaft_dist.base.timing import timed_as
from riaft_dist.base.types import Array
from riaft_dist.data.cohort import Cohort
from riaft_dist.data.indicators import with_indicators
from riaft_dist.effects.averager import Averager
from riaft_dist.effects.estimates import ArmMeans, EffectsFit, Populations
from riaft_dist.effects.planning import COMPARED_IMPUTATIONS, comparison_fits
from riaft_dist.effects.populations import population_name
from riaft_dist.effects.propensity import PropensityModel
from riaft_dist.model.fitter import Fitter
from riaft_dist.model.pooling import PooledDraws, Step, Steps
from riaft_dist.model.stage import ModelStage
from riaft_dist.model.summaries import INTERVAL, summarise_about
from riaft_dist.planning.tables import PAIR, Run, Table, with_effects
from riaft_dist.sampler.draws import pooled_schedule
from riaft_dist.survival.scales import towards_event

WAYS = ("indicator", "impute", "complete")
_KEYS = ("method", *PAIR, "estimand", "scale")
_KEPT_DRAWS = 400  # of each way
_FEWEST = 5  # complete rows that are followed in each arm, and events among all of them
_MATERIAL = 1.0  # standard errors of our estimate
_BEYOND_CHANCE = 2.8  # standard errors of the complete cases' difference from it
_LEAST_OWN_VARIANCE = 0.1  # of the complete cases' estimate, as in Hausman's test


class Way(NamedTuple):
    """The headline's effects by one way. Arrays are (pairs, scales, draws)."""

    size: int  # patients
    points: Array  # NaN where there are too few
    draws: Array


class MissingDataFit(NamedTuple):
    fit: EffectsFit
    ways: dict[str, Way]  # the run's own comes first


class Disagreement(Record):
    """How far another way of handling missing values moves one pair's difference in risk."""

    method: str
    treatment: str
    reference: str
    difference: float  # its estimate less ours
    material: bool


def comparison_steps(stage: ModelStage) -> Steps:
    """Make the short fits by the other ways. Imputations are the run's own first ones."""
    if not stage.incomplete:
        return {}
    steps = {}
    count = min(stage.plan.imputations, COMPARED_IMPUTATIONS)
    if with_indicators(stage.cohort).indicators:
        other = "impute" if stage.cohort.indicators else "indicator"
        steps = {f"{other} {b}": Step(_refit, (other, b, count)) for b in range(count)}
    if _has_enough(_complete_cases(stage.cohort), stage):
        steps["complete 0"] = Step(_refit, ("complete", 0, 1))
    return steps


def compared_ways(fit: EffectsFit, found: Mapping[str, Any]) -> MissingDataFit:
    """Join the results of the `comparison_steps`, which are among those in `found`."""
    stage = fit.stage
    size = stage.cohort.size
    scales = np.s_[-len(stage.kind.curve_scales) :]
    ours = Way(size, fit.points[:, fit.headline, scales], fit.draws[:, fit.headline, scales])
    ways = {"indicator" if stage.cohort.indicators else "impute": ours}
    unknown = np.full((*ours.points.shape[:2], 1), np.nan)
    for way in WAYS:
        parts = [found[name] for name in comparison_steps(stage) if name.startswith(way)]
        if way == "complete":
            points, draws = parts[0] if parts else (unknown, unknown)
            ways[way] = Way(_complete_cases(stage.cohort).size, points, draws)
        elif parts:
            # Whatever is chance in those few imputations is in our own fits to them too.
            paired = sum(own.size for own in fit.posterior.draws[: len(parts)])
            chance = ours.points[..., :paired].mean(axis=-1) - ours.points.mean(axis=-1)
            ways[way] = Way(size, *(np.concatenate(parts, axis=-1) - chance[..., None]))
    return MissingDataFit(fit, ways)


def check_ways(compared: MissingDataFit, warnings: list[str]) -> list[Disagreement]:
    """Warn where another way moves a difference in risk by more than our standard error.

    The complete cases are fewer, so theirs must also differ by more than chance.
    """
    stage = compared.fit.stage
    scale = stage.kind.curve_scales.index(stage.kind.risk_scale)
    sign = towards_event(stage.kind.risk_scale)
    (own_way, ours), *others = compared.ways.items()
    rows = []
    for way, theirs in others:
        for pair, (treatment, reference) in enumerate(stage.pair_labels):
            difference = theirs.points[pair, scale].mean() - ours.points[pair, scale].mean()
            if np.isnan(difference):
                continue
            limit = _MATERIAL * ours.draws[pair, scale].std()
            if way == "complete":
                variance = theirs.draws[pair, scale].var()
                added = max(
                    variance - ours.draws[pair, scale].var(), _LEAST_OWN_VARIANCE * variance
                )
                limit = max(limit, _BEYOND_CHANCE * np.sqrt(added))
            rows.append(
                Disagreement(
                    method=way,
                    treatment=treatment,
                    reference=reference,
                    difference=float(sign * difference),
                    material=bool(abs(difference) > limit),
                )
            )
    for way in dict.fromkeys(row.method for row in rows if row.material):
        own = [row for row in rows if row.material and row.method == way]
        worst = max(own, key=lambda row: abs(row.difference))
        warnings.append(_warning(stage.cohort, own_way, worst))
    return rows


def _warning(cohort: Cohort, own_way: str, worst: Disagreement) -> str:
    moved = (
        f"The ways of handling missing values disagree: with --missing-data {worst.method}, the "
        f"difference in risk of {worst.treatment} vs {worst.reference} is "
        f"{abs(100 * worst.difference):.1f} in 100 {'higher' if worst.difference > 0 else 'lower'}."
    )
    if worst.method == "complete":
        return (
            f"{moved} Patients with complete records are another population, and leaving out the "
            "others biases an effect if a gap depends on the outcome. missing_data.csv has both."
        )
    names = [name for own in with_indicators(cohort).indicators.values() for name in own]
    return (
        f"{moved} It depends on why values of {listing(names, 4)} are missing. If that was "
        "settled before treatment, as when only the ill get a test, 'indicator' is right. If it "
        "followed from the treatment or the outcome, as when patients died before the test, "
        f"'impute' is. This run used {own_way!r}; missing_data.csv has both."
    )


@timed_as("missing data")
def _refit(pooled: PooledDraws, way: str, imputation: int, count: int) -> Array:
    """Fit one short chain by another way. Returns the headline's points and draws, as in `Way`."""
    stage = _stage_for(pooled.stage, way)
    filled = np.empty(0, np.uint16) if way == "complete" else pooled.filled[imputation]
    data = stage.data_set(imputation, filled)
    rng = pooled.stream(Purpose.MISSING_DATA, WAYS.index(way), imputation)
    schedule = pooled_schedule(stage.fits.burn_in, stage.fits.draws, count, _KEPT_DRAWS)
    draws = Fitter(stage).draws(data, schedule, rng)
    propensities = PropensityModel(stage).scores(data.codes, rng)
    means = Averager(stage, data.codes, draws, propensities).means(np.s_[:], (), rng)
    return _headline_effects(stage, means)


def _headline_effects(stage: ModelStage, means: ArmMeans) -> Array:
    names = [population_name(stage.plan.settings.estimand, pair) for pair in stage.pairs]
    places = Populations.of(stage).places(names)
    a, b = np.transpose(stage.pairs)
    return np.array(
        [own[places, a] - own[places, b] for own in (means.final_points, means.final_draws)]
    )


def _stage_for(stage: ModelStage, way: str) -> ModelStage:
    """Make the stage of another way, which gives nothing but the headline."""
    cohort = replace(stage.cohort, target=None).keeping(stage.cohort.measured)
    if way == "complete":
        cohort = _complete_cases(cohort)
    changes = {"missing_data": way, "effects_rows": "original", "target": None, "times": ()}
    settings = stage.plan.settings.model_copy(update=changes | {"random_slopes": False})
    return ModelStage.of(
        replace(stage.plan, settings=settings), comparison_fits(stage.plan), cohort
    )


def _complete_cases(cohort: Cohort) -> Cohort:
    return cohort.among(np.flatnonzero(~np.isnan(cohort.values).any(axis=1)))


def _has_enough(cohort: Cohort, stage: ModelStage) -> bool:
    later = cohort.outcome.time > stage.origin
    sizes = np.bincount(cohort.arm[later], minlength=stage.form.n_arms)
    return bool(min(sizes.min(), (cohort.outcome.event & later).sum()) >= _FEWEST)


def _table(compared: MissingDataFit) -> pd.DataFrame:
    stage = compared.fit.stage
    estimand = stage.plan.settings.estimand
    rows = []
    for way, (size, points, draws) in compared.ways.items():
        intervals = np.moveaxis(summarise_about(points, draws), 0, -1)
        for labels, by_scale in zip(stage.pair_labels, intervals, strict=True):
            for scale, interval in zip(stage.kind.curve_scales, by_scale, strict=True):
                rows.append((way, *labels, estimand, scale, size, *interval))
    return pd.DataFrame(rows, columns=[*_KEYS, "n", *INTERVAL])


def _with_missing_values(run: Run) -> bool:
    return with_effects(run) and bool(run.missing)


TABLES = (Table("missing_data.csv", MissingDataFit, _table, _with_missing_values, _KEYS),)
