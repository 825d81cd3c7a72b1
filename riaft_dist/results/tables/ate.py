"""ate.csv: the average effects, over all patients and over those given the treatment."""

from itertools import product

import pandas as pd

from riaft_dist.methods.effects.pooling import ESTIMANDS, INTERVAL
from riaft_dist.results.fitted import Fitted
from riaft_dist.results.tables.table import PAIR, Table, with_effects

_KEYS = (*PAIR, "estimand", "scale")


def make(fitted: Fitted) -> pd.DataFrame:
    assert fitted.effects
    keys = product(fitted.effects.pair_labels, ESTIMANDS, fitted.effects.stage.scales)
    table = pd.DataFrame(
        [(*pair, estimand, scale) for pair, estimand, scale in keys], columns=_KEYS
    )
    averages = fitted.effects.averages
    table[list(INTERVAL)] = averages.reported.reshape(-1, len(INTERVAL))
    table[[f"model_{name}" for name in INTERVAL]] = averages.model.reshape(-1, len(INTERVAL))
    return table


TABLE = Table("ate.csv", make, with_effects, _KEYS)
