"""classical.csv: what Kaplan-Meier and Cox say of the same patients."""

import pandas as pd

from riaft_dist.fitting.familiar import Row
from riaft_dist.results.fitted import Fitted
from riaft_dist.results.tables.table import PAIR, Table, with_effects


def make(fitted: Fitted) -> pd.DataFrame:
    assert fitted.effects
    return pd.DataFrame(fitted.effects.familiar, columns=list(Row._fields))


TABLE = Table("classical.csv", make, with_effects, ("method", *PAIR, "scale"))
