"""Where an effect that is corrected for hidden confounding crosses zero."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from riaft_dist.base.types import Array

UNADJUSTED = "none"


def verdict(lower: float, upper: float) -> str:
    return "longer" if lower > 0 else "shorter" if upper < 0 else "unclear"


def curve(table: pd.DataFrame, grid: Sequence[str], treatment: str, reference: str) -> pd.DataFrame:
    """A pair's effect on log time along its grid, by strength."""
    rows = (table.treatment == treatment) & (table.reference == reference)
    rows &= (table.scale == "log_time") & table.scenario.isin([UNADJUSTED, *grid])
    return table[rows].sort_values("strength")


def crossing(x: Array, y: Array) -> float:
    """Where the line through the points is zero, nearest to x = 0; NaN if it never is."""
    i = np.flatnonzero((y[:-1] > 0) != (y[1:] > 0))
    zeros = x[i] + (x[i + 1] - x[i]) * y[i] / (y[i] - y[i + 1])
    return float(min(zeros, key=abs, default=np.nan))
