"""clusters.csv: each cluster's intercept, for each cause. Without clusters it has no rows."""

import pandas as pd

from riaft_dist.base.text import TEXT
from riaft_dist.methods.effects.pooling import INTERVAL, summarise
from riaft_dist.results.fitted import Fitted
from riaft_dist.results.tables.table import Table, with_effects


def make(fitted: Fitted) -> pd.DataFrame:
    assert fitted.effects
    cohort, intervals = fitted.cohort, summarise(fitted.effects.draws.intercepts.T)
    columns = {"cluster": pd.array(cohort.cluster_labels, TEXT), "n": cohort.cluster_sizes()}
    table = pd.DataFrame(columns | dict(zip(INTERVAL, intervals, strict=True)))
    if competing := fitted.effects.draws.competing:
        table[[f"competing_{name}" for name in INTERVAL]] = summarise(competing.intercepts.T).T
    return table


TABLE = Table("clusters.csv", make, with_effects, ("cluster",))
