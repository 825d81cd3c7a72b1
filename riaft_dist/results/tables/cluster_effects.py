"""cluster_effects.csv: each cluster's own effects, under random slopes."""

import pandas as pd

from riaft_dist.methods.effects.pooling import INTERVAL
from riaft_dist.results.fitted import Fitted
from riaft_dist.results.slopes import slope_contrasts
from riaft_dist.results.tables.table import PAIR, Table, with_slopes

_TEXT = ("variable", *PAIR, "cluster")


def make(fitted: Fitted) -> pd.DataFrame:
    assert fitted.effects
    clusters = list(zip(fitted.cohort.cluster_labels, fitted.cohort.cluster_sizes(), strict=True))
    rows = [
        (slope.variable, slope.treatment, slope.reference, label, size, *effect)
        for slope, effects in slope_contrasts(fitted.effects)
        for (label, size), effect in zip(clusters, effects, strict=True)
    ]
    return pd.DataFrame(rows, columns=[*_TEXT, "n", *INTERVAL])


TABLE = Table("cluster_effects.csv", make, with_slopes, _TEXT)
