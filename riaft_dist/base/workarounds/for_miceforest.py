"""Corrections to miceforest."""

from typing import Any

import numpy as np
import pandas as pd
from miceforest import ImputationKernel

from riaft_dist.base.types import Array


class CorrectedKernel(ImputationKernel):  # type: ignore[misc]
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
        variable, _, _ = key
        self.working_data.loc[self.na_where[variable], variable] = values
