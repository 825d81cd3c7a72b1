"""strata.csv: the effects in the planned subgroups, with their tests of interaction."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from riaft_dist.base.types import Array
from riaft_dist.data.cohort import Cohort
from riaft_dist.methods.effects.averages import summarise_about
from riaft_dist.methods.effects.pooling import ESTIMATE, INTERVAL, Pair
from riaft_dist.methods.subgroups.planned import Division, p_interaction
from riaft_dist.results.fitted import Fitted
from riaft_dist.results.summary import AnalysisSummary
from riaft_dist.results.tables.table import PAIR, Table, with_effects

_TEXT = ("variable", "level", *PAIR, "scale")


def make(fitted: Fitted) -> pd.DataFrame:
    assert fitted.effects
    stage, means, start = fitted.effects.stage, fitted.effects.means, 0
    rows: list[tuple[Any, ...]] = []
    for division in stage.divisions:
        own = np.s_[start : start + len(division.levels)]
        for pair in stage.pairs:
            points, draws = means.strata_points[own], means.strata_draws[own]
            rows += _rows(stage.cohort, division, pair, points, draws)
        start = own.stop
    return pd.DataFrame(rows, columns=[*_TEXT, "n", "events", *INTERVAL, "p_interaction"])


def _rows(
    cohort: Cohort, division: Division, pair: Pair, points: Array, draws: Array
) -> Iterator[tuple[Any, ...]]:
    """Compare one pair in each level, from (levels, arms, scales, draws). `n` is of both arms."""
    (a, b), labels = pair, [cohort.arm_labels[arm] for arm in pair]
    given = np.array([division.members.T & (cohort.arm == arm) for arm in pair])
    compared = given.any(axis=2).all(axis=0)
    sizes, events = given.sum(axis=(0, 2)), (given & cohort.outcome.event).sum(axis=(0, 2))
    for index, scale in enumerate(cohort.outcome.kind.curve_scales):
        effects = draws[:, a, index] - draws[:, b, index]
        found = summarise_about(points[:, a, index] - points[:, b, index], effects)
        found[:, ~compared] = np.nan
        p_value = p_interaction(found[ESTIMATE, compared], effects[compared])
        for level, n, count, interval in zip(division.levels, sizes, events, found.T, strict=True):
            yield division.variable, level, *labels, scale, n, count, *interval, p_value


def _applies(summary: AnalysisSummary) -> bool:
    return with_effects(summary) and bool(summary.settings.by)


TABLE = Table("strata.csv", make, _applies, _TEXT)
