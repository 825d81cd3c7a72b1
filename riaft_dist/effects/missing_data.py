"""The average effects under the other ways of handling missing covariates: missing_data.csv.

No way is right for all data, and the data cannot say which is. So each run with missing values
makes short fits by the two other ways, and warns where they give another answer.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from riaft_dist.base.errors import listing
from riaft_dist.base.records import Record
from riaft_dist.base.types import Array
from riaft_dist.data.cohort import Cohort
from riaft_dist.data.indicators import with_indicators
from riaft_dist.effects.estimates import EffectsFit
from riaft_dist.model.summaries import INTERVAL, summarise_about
from riaft_dist.planning.tables import PAIR, Run, Table, with_effects
from riaft_dist.survival.scales import towards_event

WAYS = ("indicator", "impute", "complete")
_KEYS = ("method", *PAIR, "estimand", "scale")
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
