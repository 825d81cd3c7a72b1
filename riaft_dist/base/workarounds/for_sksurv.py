"""scikit-survival's scorers take `predict` for a risk, even of an estimator that says otherwise."""

import inspect


def asked_for_a_risk() -> bool:
    """Tell whether one of those scorers is calling, perhaps through a pipeline.

    Given a log time it would report 1 - C, and a grid search would choose the worst model.
    """
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        if frame.f_globals.get("__name__") == "sksurv.metrics" and frame.f_code.co_name == "score":
            return True
    return False
