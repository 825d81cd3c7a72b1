"""Notices when a scikit-survival scorer is about to take an estimator's log times for risks.

Those scorers ignore `_predict_risk_score`. Given log times they would report 1 - C, and a grid
search would choose the worst model. New programs say `prediction="risk"`; this is for older ones.
"""

import inspect
from typing import Any

from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

# Where a fitted search, a stack and a scorer keep the estimator whose predictions they return.
_DELEGATES = ("best_estimator_", "final_estimator_", "estimator_")


def is_being_scored(estimator: object) -> bool:
    """Tell whether a scorer is calling, and will receive this estimator's predictions unchanged.

    That is not so where they are another model's input, as for a base estimator of a `Stacking`.
    That model was fitted to log times, and must be given log times again.
    """
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        if frame.f_globals.get("__name__") == "sksurv.metrics" and frame.f_code.co_name == "score":
            return _final_predictor(frame.f_locals.get("self")) is estimator
    return False


def _final_predictor(model: Any) -> Any:
    """Return the innermost estimator whose `predict` gives the model's predictions."""
    if isinstance(model, Pipeline):
        return _final_predictor(model.steps[-1][1])
    if isinstance(model, FrozenEstimator):
        return _final_predictor(model.estimator)
    for name in _DELEGATES:
        if hasattr(model, name):
            return _final_predictor(getattr(model, name))
    return model
