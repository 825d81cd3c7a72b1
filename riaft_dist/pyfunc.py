"""The loader that MLflow calls. Logged models name this module, so it must stay where it is."""

from typing import Any

import pandas as pd

from riaft_dist.prediction.interface import predict_with
from riaft_dist.prediction.model import load_model
from riaft_dist.storage.places import place_of


class _Predictor:
    def __init__(self, path: str) -> None:
        self.model = load_model(place_of(path))

    def predict(self, model_input: Any) -> pd.DataFrame:
        return predict_with(self.model, pd.DataFrame(model_input))


def _load_pyfunc(path: str) -> _Predictor:
    return _Predictor(path)
