"""selection.csv: each covariate against its null, the selected ones first."""

import numpy as np
import pandas as pd

from riaft_dist.base.text import TEXT
from riaft_dist.data.cluster_level import cluster_level
from riaft_dist.results.fitted import Fitted
from riaft_dist.results.tables.table import Table, with_selection


def make(fitted: Fitted) -> pd.DataFrame:
    assert fitted.selection
    level = np.where(cluster_level(fitted.cohort), "cluster", "patient")
    names, decision = fitted.cohort.names, fitted.selection.decision._asdict()
    groups = {j: " + ".join(names[k] for k in g) for g in fitted.selection.stage.groups for j in g}
    table = pd.DataFrame({"variable": names, **decision})
    table.insert(list(table).index("q_value"), "level", level)
    group = pd.Series([groups.get(j) for j in range(len(names))], dtype=TEXT)
    table.insert(list(table).index("group_p_adjusted"), "group", group)
    return table.sort_values(["selected", "importance"], ascending=False, ignore_index=True)


TABLE = Table("selection.csv", make, with_selection, ("variable", "level", "group"))
