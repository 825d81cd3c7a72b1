"""riAFT-BART for clustered survival data: variable selection and treatment effects.

The names in `__all__` are the public interface; the modules below this one are not.
Each is imported on first use, so that importing the package costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from riaft_dist.analysis import analyze, estimate_effects, select_variables, sensitivity
    from riaft_dist.errors import InputError
    from riaft_dist.estimator import RiAFTBART
    from riaft_dist.prediction.interface import predict
    from riaft_dist.results.late_logging import log_run
    from riaft_dist.results.result import Result
    from riaft_dist.results.scores import Scores
    from riaft_dist.studies.interface import study
    from riaft_dist.validation.interface import validate

__version__ = "0.1.0"
__all__ = [
    "InputError",
    "Result",
    "RiAFTBART",
    "Scores",
    "analyze",
    "estimate_effects",
    "log_run",
    "predict",
    "select_variables",
    "sensitivity",
    "study",
    "validate",
]

_HOMES = {
    "InputError": "errors",
    "Result": "results.result",
    "RiAFTBART": "estimator",
    "log_run": "results.late_logging",
    "predict": "prediction.interface",
    "Scores": "results.scores",
    "study": "studies.interface",
    "validate": "validation.interface",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES.get(name, 'analysis')}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
