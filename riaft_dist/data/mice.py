"""Chained equations by miceforest, on a frame of plain names and numbers."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from miceforest import ImputationKernel

from riaft_dist.sampler.state import Array

ITERATIONS = 3
FOREST = {"num_iterations": 16, "max_bin": 31, "num_leaves": 32, "min_data_in_leaf": 10}
_FIXED = {"lambda_l2": 1.0, "num_threads": 1, "deterministic": True, "force_col_wise": True}
_TRAINING_ROWS = 20_000


class _Kernel(ImputationKernel):  # type: ignore[misc]
    """miceforest 6.0, with two changes.

    It learns from chosen rows while it fills all. Its own way to that, `impute_new_data`, hands
    back the random starting values. And each column's new values are used at once, not in the
    next iteration, which would leave two gaps in one row independent of each other.
    """

    def __init__(self, data: pd.DataFrame, training: Array, **options: Any) -> None:
        self._training = training
        super().__init__(data, save_all_iterations_data=False, **options)

    def _get_nonmissing_index(self, variable: str) -> Array:
        return self._training[~np.isin(self._training, self.na_where[variable])]

    def __setitem__(self, key: tuple[str, int, int], values: pd.Series) -> None:
        super().__setitem__(key, values)
        self.working_data.loc[self.na_where[key[0]], key[0]] = values


def complete(
    frame: pd.DataFrame, training: Array, predictors: dict[str, list[str]], seed: int
) -> Array:
    """The columns that have predictors, with their gaps filled by predictive mean matching."""
    targets = list(predictors)
    used = set(targets).union(*predictors.values())
    observed = frame[targets].iloc[training].count()
    # miceforest looks up column names very often, which is slow when pandas holds them in Arrow.
    # Its warnings are about its own use of pandas, and about rare levels.
    with warnings.catch_warnings(action="ignore"), pd.option_context("future.infer_string", False):
        kernel = _Kernel(
            pd.DataFrame({name: frame[name] for name in frame if name in used}),
            training,
            variable_schema=predictors,
            data_subset={
                name: _TRAINING_ROWS * (n > _TRAINING_ROWS) for name, n in observed.items()
            },
            random_state=seed,
        )
        kernel.mice(ITERATIONS if len(targets) > 1 else 1, **FOREST, **_FIXED)
        return kernel.complete_data()[targets].to_numpy(float)
