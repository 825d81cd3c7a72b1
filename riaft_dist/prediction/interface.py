"""`predict`, the twin of `riaft predict`."""

import math
import os
from numbers import Real
from typing import Any

import pandas as pd

from riaft_dist.data.reading import Source
from riaft_dist.errors import InputError
from riaft_dist.export import check_table_path, export_table
from riaft_dist.prediction.model import Model, load_model
from riaft_dist.prediction.patients import read_patients
from riaft_dist.progress import Progress
from riaft_dist.results.result import Result
from riaft_dist.settings import FileOptions, make_options
from riaft_dist.storage.places import place_of


def predict(
    run: Result | str | os.PathLike[str],
    data: Source,
    *,
    horizon: float | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    **reading: Any,
) -> pd.DataFrame:
    """Expected log time, survival and RMST for each patient and arm, and the contrasts.

    `run` is the result of `analyze` or `estimate_effects`, or its folder. `data` needs the run's
    covariates. Rows with an empty `reference` are an arm's own prediction; the others are
    `treatment` minus `reference`. `note` says what was assumed for a patient. The warnings, which
    are printed, and the horizon, by default the run's, are also in the table's `attrs`.
    Further keywords say how to read the data, as for `analyze`: `sheet`, `missing` and so on.
    """
    model = run._details.model if isinstance(run, Result) else load_model(place_of(run))
    if model is None:
        raise InputError("A selection alone has no model. Use analyze or estimate_effects.")
    if out is not None:
        check_table_path(place_of(out))
    table = predict_with(model, data, horizon, **reading)
    if out is not None:
        export_table(table, place_of(out), overwrite)
    return table


def predict_with(
    model: Model, data: Source, horizon: float | None = None, **reading: Any
) -> pd.DataFrame:
    horizon = model.header["horizon"] if horizon is None else horizon
    if not isinstance(horizon, Real) or not 0 < float(horizon) < math.inf:
        raise InputError(f"--horizon cannot be {horizon!r}: it should be a time above 0.")
    warnings: list[str] = []
    patients = read_patients(model.header, data, make_options(FileOptions, reading), warnings)
    if horizon > model.header["follow_up"]:
        warnings.append(
            f"The horizon {horizon:g} lies beyond the follow-up of the model's cohort: "
            "survival and RMST there are extrapolated. Give an earlier --horizon."
        )
    for warning in warnings:
        Progress(quiet=True).warn(warning)
    from riaft_dist.prediction.predictions import predictions  # imports numba

    table = predictions(model, patients, float(horizon))
    table.attrs = {"horizon": float(horizon), "warnings": warnings}
    return table
