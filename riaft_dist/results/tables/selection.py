"""selection.csv: each covariate against its null, the selected ones first."""

import numpy as np
import pandas as pd

from riaft_dist.data.cluster_level import cluster_level
from riaft_dist.results.fitted import Fitted
from riaft_dist.results.tables.table import Table, with_selection


def make(fitted: Fitted) -> pd.DataFrame:
    assert fitted.selection
    level = np.where(cluster_level(fitted.cohort), "cluster", "patient")
    decision = fitted.selection.decision._asdict()
    table = pd.DataFrame({"variable": fitted.cohort.names, **decision, "level": level})
    return table.sort_values(["selected", "importance"], ascending=False, ignore_index=True)


TABLE = Table("selection.csv", make, with_selection, ("variable", "level"))
