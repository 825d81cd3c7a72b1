"""Chained equations by miceforest, on a frame of plain names and numbers.

It is apart from `imputation` because miceforest is slow to import.
"""

import threading
import warnings

import pandas as pd

from riaft_dist.base.types import Array
from riaft_dist.base.workarounds.for_miceforest import CorrectedKernel

ITERATIONS = 3
FOREST = {"num_iterations": 16, "max_bin": 31, "num_leaves": 32, "min_data_in_leaf": 10}
_FIXED = {"lambda_l2": 1.0, "num_threads": 1, "deterministic": True, "force_col_wise": True}
_TRAINING_ROWS = 20_000
_ONE_AT_A_TIME = threading.Lock()  # all threads share pandas' options, and LightGBM's logger


def complete(
    frame: pd.DataFrame, training: Array, predictors: dict[str, list[str]], seed: int
) -> Array:
    """Impute columns by chained random forests, with predictive mean matching.

    Parameters
    ----------
    frame : (n, columns) DataFrame
    training : (m,) int array
        The rows that the forests learn from.
    predictors : dict
        For each column to impute, the columns that predict it.
    seed : int

    Returns
    -------
    (n, len(predictors)) array
        Those columns, with no value missing.
    """
    targets = list(predictors)
    used = set(targets).union(*predictors.values())
    observed = frame[targets].iloc[training].count()
    # miceforest looks up column names very often, which is slow when pandas holds them in Arrow.
    # Its warnings are about its own use of pandas, and about rare levels.
    with (
        _ONE_AT_A_TIME,
        warnings.catch_warnings(action="ignore"),
        pd.option_context("future.infer_string", False),
    ):
        kernel = CorrectedKernel(
            pd.DataFrame({name: frame[name] for name in frame if name in used}),
            training,
            variable_schema=predictors,
            data_subset={
                name: _TRAINING_ROWS if n > _TRAINING_ROWS else 0 for name, n in observed.items()
            },
            random_state=seed,
        )
        kernel.mice(ITERATIONS if len(targets) > 1 else 1, **FOREST, **_FIXED)
        return kernel.complete_data()[targets].to_numpy(float)
