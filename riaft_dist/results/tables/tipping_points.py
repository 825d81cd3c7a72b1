"""tipping_points.csv: the strengths of confounding at which an effect or its limits are 0."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from riaft_dist.methods.confounding.tipping import UNADJUSTED, crossing, curve
from riaft_dist.results.fitted import Fitted
from riaft_dist.results.summary import TippingPoint
from riaft_dist.results.tables import sensitivity
from riaft_dist.results.tables.table import (
    PAIR,
    Table,
    with_sensitivity,
)

_TEXT = (*PAIR, "conclusion", "limit")


def make(fitted: Fitted) -> pd.DataFrame:
    assert fitted.effects and fitted.sensitivity
    corrected, rows = sensitivity.make(fitted), []
    for treatment, reference in fitted.effects.pair_labels:
        points = curve(corrected, fitted.sensitivity.grids[treatment], treatment, reference)
        conclusion = points.conclusion[points.scenario == UNADJUSTED].item()
        for limit in ("lower", "estimate", "upper"):
            strength = crossing(points.strength.to_numpy(), points[limit].to_numpy())
            rows.append((treatment, reference, conclusion, limit, strength, np.exp(strength)))
    return pd.DataFrame(rows, columns=[*_TEXT, "strength", "time_ratio"])


def tipping_records(table: pd.DataFrame, grids: Mapping[str, list[str]]) -> list[TippingPoint]:
    """Turn the table into the summary's entries, one for each pair."""
    records = []
    for (treatment, reference, conclusion), rows in table.groupby(
        [*PAIR, "conclusion"], sort=False
    ):
        found = rows.dropna(subset="strength").set_index("limit").strength
        records.append(
            TippingPoint(
                treatment=str(treatment),
                reference=str(reference),
                conclusion=str(conclusion),
                lower=found.get("lower"),
                estimate=found.get("estimate"),
                upper=found.get("upper"),
                grid=grids[str(treatment)],
            )
        )
    return records


TABLE = Table("tipping_points.csv", make, with_sensitivity, _TEXT)
