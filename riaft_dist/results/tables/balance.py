"""balance.csv: standardised differences between the arms, before and after weighting."""

import pandas as pd

from riaft_dist.methods.weights.balance import balance_terms, standardised_differences
from riaft_dist.results.fitted import Fitted
from riaft_dist.results.tables.table import PAIR, Table, with_correction

_TEXT = ("variable", "level", *PAIR)


def make(fitted: Fitted) -> pd.DataFrame:
    assert fitted.effects
    fit, cohort, rows = fitted.effects, fitted.effects.stage.cohort, []
    moments = fit.means.moments.mean(axis=-1)
    for pair, labels in zip(fit.stage.pairs, fit.pair_labels, strict=True):
        differences = standardised_differences(moments, *pair).T
        for (j, level), found in zip(balance_terms(cohort), differences, strict=True):
            rows.append((cohort.names[j], level, *labels, *found))
    table = pd.DataFrame(rows, columns=[*_TEXT, "before", "after"])
    return table.astype({"before": "float", "after": "float"})


TABLE = Table("balance.csv", make, with_correction, _TEXT)
