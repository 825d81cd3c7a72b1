"""heterogeneity.csv: how far effects spread between clusters, under random slopes."""

import pandas as pd

from riaft_dist.methods.effects.pooling import INTERVAL
from riaft_dist.results.fitted import Fitted
from riaft_dist.results.slopes import slope_contrasts
from riaft_dist.results.tables.table import PAIR, Table, with_slopes

_TEXT = ("variable", *PAIR, "quantity")


def make(fitted: Fitted) -> pd.DataFrame:
    assert fitted.effects
    rows = []
    for slope, _ in slope_contrasts(fitted.effects):
        quantities = {"typical": slope.typical, "sd": slope.sd, "new_cluster": slope.new_cluster}
        for quantity, interval in quantities.items():
            if interval:
                rows.append((slope.variable, slope.treatment, slope.reference, quantity, *interval))
    return pd.DataFrame(rows, columns=[*_TEXT, *INTERVAL])


TABLE = Table("heterogeneity.csv", make, with_slopes, _TEXT)
