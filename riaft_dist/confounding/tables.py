"""From the refits to sensitivity.csv and tipping_points.csv."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from riaft_dist.confounding.scenarios import Scenario
from riaft_dist.effects.pooling import summarise
from riaft_dist.effects.scales import SCALES
from riaft_dist.sampler.state import Array
from riaft_dist.stages import Stage

UNADJUSTED = "none"
_LIMITS = ["estimate", "lower", "upper"]
_PAIR = ["treatment", "reference"]


def sensitivity_table(
    stage: Stage,
    ate: pd.DataFrame,
    scenarios: Mapping[str, Scenario],
    records: Sequence[dict[str, Any]],
) -> pd.DataFrame:
    """`strength` is the bias that a scenario implies for a pair's ATE on log time."""
    arms, shares = stage.cohort.arm_labels, np.bincount(stage.cohort.arm) / stage.cohort.size
    plain = ate[ate.estimand == "ate"][_LIMITS].to_numpy().reshape(len(stage.pairs), -1, 3)
    chains: dict[str, list[Any]] = {}
    for record in records:
        chains.setdefault(record["scenario"], []).append(record["means"])
    rows = []
    for name in (UNADJUSTED, *scenarios):
        bias = scenarios[name].at(0.5) @ shares if name in scenarios else 0 * shares
        means = np.concatenate(chains[name], axis=-1) if name in chains else None
        for pair, (a, b) in enumerate(stage.pairs):
            found = plain[pair] if means is None else summarise(means[a] - means[b]).T
            strength = round(bias[a] - bias[b], 12) + 0.0
            for scale, limits in zip(SCALES, found, strict=True):
                rows.append(
                    (name, arms[a], arms[b], strength, scale, *limits, verdict(*limits[1:]))
                )
    columns = ["scenario", *_PAIR, "strength", "scale", *_LIMITS, "conclusion"]
    return pd.DataFrame(rows, columns=columns)


def verdict(lower: float, upper: float) -> str:
    return "longer" if lower > 0 else "shorter" if upper < 0 else "unclear"


def curve(table: pd.DataFrame, grid: Sequence[str], treatment: str, reference: str) -> pd.DataFrame:
    """A pair's effect on log time along its grid, by strength."""
    rows = (table.treatment == treatment) & (table.reference == reference)
    rows &= (table.scale == "log_time") & table.scenario.isin([UNADJUSTED, *grid])
    return table[rows].sort_values("strength")


def tipping_table(table: pd.DataFrame, grids: Mapping[str, Sequence[str]]) -> pd.DataFrame:
    """For each pair, the strengths at which the estimate and each of its limits are 0."""
    rows = []
    for treatment, reference in table[_PAIR].drop_duplicates().to_numpy():
        points = curve(table, grids[treatment], treatment, reference)
        conclusion = points.conclusion[points.scenario == UNADJUSTED].item()
        for limit in ("lower", "estimate", "upper"):
            strength = crossing(points.strength.to_numpy(), points[limit].to_numpy())
            rows.append((treatment, reference, conclusion, limit, strength, np.exp(strength)))
    return pd.DataFrame(rows, columns=[*_PAIR, "conclusion", "limit", "strength", "time_ratio"])


def crossing(x: Array, y: Array) -> float:
    """Where the line through the points is zero, nearest to x = 0; NaN if it never is."""
    i = np.flatnonzero((y[:-1] > 0) != (y[1:] > 0))
    zeros = x[i] + (x[i + 1] - x[i]) * y[i] / (y[i] - y[i + 1])
    return float(min(zeros, key=abs, default=np.nan))
