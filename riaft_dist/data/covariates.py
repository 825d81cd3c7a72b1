"""Which of the other columns can be covariates, and what they hold."""

from collections import defaultdict

import numpy as np
from pandas.api import types

from riaft_dist.base.errors import counted, listing
from riaft_dist.base.settings import Settings
from riaft_dist.base.types import Array
from riaft_dist.data.cells import Cells
from riaft_dist.data.columns import Column, NoCovariate, as_covariate
from riaft_dist.data.dates import looks_like_dates
from riaft_dist.data.plain_columns import plain_covariate

_LEFT_OUT = {
    "constant": "constant or empty: dropped ({})",
    "dates": "of dates: left out ({}). To use one, turn it into a number, such as age at entry",
    "text": "with too many labels, like an identifier or free text: left out ({}). "
    "If the labels are categories, give --categorical",
}


def read_covariates(
    cells: Cells, names: list[str], usable: Array, settings: Settings, warnings: list[str]
) -> dict[str, Column]:
    """Read the named columns as covariates, for the usable rows.

    A column that cannot serve is left out with a warning; if it was asked for, it is refused.
    """
    covariates, retyped, gaps = {}, [], []
    left_out: dict[str, list[str]] = defaultdict(list)
    for name in names:
        categorical = name in settings.categorical or name in settings.as_written
        covariate = None if categorical else plain_covariate(cells, name, usable)
        was_text = False
        if covariate is None:
            column = (cells.labels(name) if categorical else cells.covariate(name))[usable]
            if types.is_timedelta64_dtype(column):
                column = column.dt.total_seconds() / 86400
            if settings.covariates is None and not categorical and looks_like_dates(column):
                left_out["dates"].append(name)
                continue
            try:
                covariate = as_covariate(column, categorical)
            except NoCovariate:
                if settings.covariates is not None:
                    raise
                left_out["text"].append(name)
                continue
            was_text = cells.table.kind == "typed" and not types.is_numeric_dtype(column)
        values, missing = covariate.values, np.count_nonzero(np.isnan(covariate.values))
        if missing == values.size or np.nanmin(values) == np.nanmax(values):
            left_out["constant"].append(name)
            continue
        covariates[name] = covariate
        if was_text and not covariate.levels:
            retyped.append(name)
        if missing:
            gaps.append(f"{missing:,} in {name!r}")
    for reason, text in _LEFT_OUT.items():
        if some := left_out[reason]:
            warnings.append(
                f"{counted(len(some), 'column')} {text.format(listing(some, len(some)))}."
            )
    if retyped:
        warnings.append(
            f"{counted(len(retyped), 'text column')} read as numbers ({listing(retyped)}). "
            "Name codes in --categorical."
        )
    if gaps:
        warnings.append(f"Missing values are imputed: {', '.join(gaps)}.")
    return covariates
