"""From a saved model and a table of new patients to their predictions."""

import math
from numbers import Real

import pandas as pd

from riaft_dist.base.errors import InputError
from riaft_dist.base.progress import Progress
from riaft_dist.base.settings import FileOptions
from riaft_dist.data.reading import Source
from riaft_dist.prediction.model import Model
from riaft_dist.prediction.new_patients import read_patients


def predict_with(
    model: Model, data: Source, reading: FileOptions, horizon: float | None = None
) -> pd.DataFrame:
    """Read the patients and predict. The table's `attrs` have the horizon and the warnings."""
    horizon = model.header.horizon if horizon is None else horizon
    if not isinstance(horizon, Real) or not 0 < float(horizon) < math.inf:
        raise InputError(f"--horizon cannot be {horizon!r}: it should be a time above 0.")
    if (landmark := model.header.landmark) and horizon <= landmark:
        raise InputError(
            f"--horizon cannot be {horizon!r}: the model is for patients who are event-free at "
            f"{landmark:g}, so it should be later."
        )
    warnings: list[str] = []
    patients = read_patients(model.header, data, reading, warnings)
    if horizon > model.header.follow_up:
        warnings.append(
            f"The horizon {horizon:g} lies beyond the follow-up of the model's cohort: "
            "survival and RMST there are extrapolated. Give an earlier --horizon."
        )
    for warning in warnings:
        Progress(quiet=True).warn(warning)
    from riaft_dist.prediction.predictions import predictions  # imports numba

    table = predictions(model, patients, float(horizon))
    table.attrs = {"horizon": float(horizon), "warnings": warnings}
    if landmark is not None:
        table.attrs["landmark"] = landmark
    return table
