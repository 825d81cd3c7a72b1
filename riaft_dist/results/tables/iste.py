"""iste.parquet: each patient's own effects, in the order of the data's rows."""

import numpy as np
import pandas as pd

from riaft_dist.methods.effects.pooling import INTERVAL
from riaft_dist.results.fitted import Fitted
from riaft_dist.results.tables.table import Table, with_effects


def make(fitted: Fitted) -> pd.DataFrame:
    assert fitted.effects
    fit, rows = fitted.effects, fitted.cohort.rows
    order = np.argsort(rows)
    parts = [
        pd.DataFrame(
            {
                "row": rows[order],
                "treatment": treatment,
                "reference": reference,
                "scale": scale,
                **dict(zip(INTERVAL, interval[:, order], strict=True)),
            }
        )
        for (treatment, reference), scales in zip(
            fit.pair_labels, fit.effects.individual, strict=True
        )
        for scale, interval in zip(fit.stage.scales, scales, strict=True)
    ]
    table = pd.concat(parts, ignore_index=True)
    if fitted.identifiers is not None:
        table["id"] = table.row.map(fitted.identifiers)
    return table


TABLE = Table("iste.parquet", make, with_effects, patient_level=True)
