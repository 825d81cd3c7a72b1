"""Reading sampling weights: how many patients of the population each row stands for."""

import numpy as np
import pandas as pd

from riaft_dist.base.errors import InputError, counted
from riaft_dist.base.types import Array
from riaft_dist.data.parsing.columns import as_numbers, describe_cells
from riaft_dist.data.table import Log
from riaft_dist.survival.sampling import effective_size

_RULE = "Each row needs a sampling weight: the number of patients that it stands for."


def read_weights(column: pd.Series) -> Array:
    """Convert a column to weights. One that is missing, no number or negative is refused."""
    if (lacking := column.isna().to_numpy()).any():
        raise InputError(
            f"The weight in column {column.name!r} is missing in {counted(lacking.sum(), 'row')}, "
            f"first in data row {column.index[lacking][0] + 1}. {_RULE} "
            "Give 0 to a row that is not in the sample."
        )
    weights = as_numbers(column, _RULE)
    if (negative := weights < 0).any():
        raise InputError(
            f"Column {column.name!r} has a negative weight: {describe_cells(column, negative)}. "
            f"{_RULE}"
        )
    if not weights.any():
        raise InputError(f"Every weight in column {column.name!r} is 0. {_RULE}")
    return weights


def sampled_rows(column: pd.Series, non_empty: Array, log: Log) -> Array:
    """Tell which rows have a weight above 0, and log the other non-empty ones as excluded."""
    sampled = non_empty.copy()
    sampled[non_empty] = read_weights(column[non_empty]) > 0
    if count := int((non_empty & ~sampled).sum()):
        log.excluded[f"a weight of 0 in {column.name}"] = count
        log.warnings.append(
            f"{counted(count, 'row')} with a weight of 0 in {column.name!r}: left out, since they "
            "stand for nobody."
        )
    return sampled


def describe_weights(name: str, weights: Array) -> str:
    """Say in a sentence what the rows stand for."""
    return (
        f"The rows are a sample, with weights in {name!r} from {weights.min():.3g} to "
        f"{weights.max():.3g} that add up to {np.sum(weights):,.6g}. Their effective number is "
        f"{effective_size(weights):,.0f}."
    )
