"""Selection designs in which noise stands beside real predictors, and may be tied to them."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit

from riaft_dist.base.types import Array

Made = tuple[pd.DataFrame, tuple[str, ...]]  # the table, and its useful variables
_PATIENTS = 600


def _table(x: Array, log_time: Array, rng: Generator, cluster: Array | None = None) -> pd.DataFrame:
    time, limit = np.exp(log_time), rng.exponential(4, log_time.size)
    outcome = {"time": np.minimum(time, limit), "event": (time <= limit).astype(int)}
    columns = outcome if cluster is None else {"cluster": cluster + 1} | outcome
    return pd.DataFrame(columns | {f"x{j}": values for j, values in enumerate(x, 1)})


def _two_predictors(x: Array, rng: Generator, spread: float = 0.5) -> Array:
    return x[0] + 0.7 * (x[1] > 0) + spread * rng.normal(size=x.shape[1])


def _independent(rng: Generator, spread: float) -> Made:
    x = rng.normal(size=(12, _PATIENTS))
    return _table(x, _two_predictors(x, rng, spread), rng), ("x1", "x2")


def _correlated(rng: Generator, gaps: bool = False) -> Made:
    """x3 correlates at 0.7 with x1, and x4 with x2. With gaps, both predictors lack a fifth."""
    x = rng.normal(size=(12, _PATIENTS))
    x[2:4] = 0.7 * x[:2] + np.sqrt(0.51) * x[2:4]
    log_time = _two_predictors(x, rng)
    if gaps:
        x[:2][rng.random((2, _PATIENTS)) < 0.2] = np.nan
    return _table(x, log_time, rng), ("x1", "x2")


def _tangled(rng: Generator) -> Made:
    """Noise follows the predictors by a curve, a threshold and a category, or the cluster."""
    x, cluster = rng.normal(size=(9, _PATIENTS)), np.arange(_PATIENTS) // 10
    quality = rng.normal(size=cluster[-1] + 1)[cluster]
    x[2], x[3] = x[0] ** 2 + 1.5 * x[2], rng.random(_PATIENTS) < expit(1.5 * x[1])
    x[4], x[5] = np.exp(0.5 * x[0] + x[4]), quality + x[5]
    frame = _table(x, _two_predictors(x, rng) + 0.5 * quality, rng, cluster)
    frame["x7"] = pd.qcut(x[0] + 1.5 * x[6], 15, labels=list("abcdefghijklmno")).astype(str)
    frame["x8"] = rng.choice([f"ward {k}" for k in range(30)], _PATIENTS)
    return frame, ("x1", "x2")


def _twins(rng: Generator) -> Made:
    """x1 and x2 are two close measures of what matters."""
    x, hidden = rng.normal(size=(12, _PATIENTS)), rng.normal(size=_PATIENTS)
    x[:2] = hidden + 0.25 * x[:2]
    return _table(x, 0.3 * hidden + rng.normal(size=_PATIENTS), rng), ("x1", "x2")


def _many_weak(rng: Generator) -> Made:
    x = rng.normal(size=(24, _PATIENTS))
    log_time = 0.15 * x[:8].sum(axis=0) + rng.normal(size=_PATIENTS)
    return _table(x, log_time, rng), tuple(f"x{j}" for j in range(1, 9))


def _hospital_level(rng: Generator) -> Made:
    """x7 to x10 describe 50 hospitals of 30, and the binary x9 moves log time by 0.4."""
    cluster = np.repeat(np.arange(50), 30)
    x, shared = rng.normal(size=(6, 1500)), rng.normal(size=(5, 50))[:, cluster]
    x = np.vstack([x, shared[:2], shared[2:4] > 0])
    mean = 0.6 * x[0] + 0.5 * np.sin(2 * x[1]) + 0.4 * x[2] * (x[0] > 0) + 0.4 * (x[8] + shared[4])
    return _table(x, rng.normal(mean, 0.8), rng, cluster), ("x1", "x2", "x3", "x9")


def _product(rng: Generator) -> Made:
    """x3 is the product of two predictors that interact, with some noise."""
    x = rng.normal(size=(10, _PATIENTS))
    x[2] = x[0] * x[1] + 0.5 * x[2]
    log_time = 0.8 * x[0] + 0.5 * x[1] + 0.4 * x[0] * x[1] + 0.8 * rng.normal(size=_PATIENTS)
    return _table(x, log_time, rng), ("x1", "x2")


def _ratio(rng: Generator) -> Made:
    """x3 is the ratio of two skewed predictors, measured with error, and x4 a score of points."""
    x = rng.normal(size=(10, _PATIENTS))
    x[:2] = np.exp(0.5 * x[:2])
    x[2] = x[0] / x[1] + 0.5 * x[2]
    x[3] = 1 * (x[0] > 1.2) + 2 * (x[1] < 0.8) + (x[3] > 0)
    log_time = 0.8 * x[0] - 0.7 * x[1] + 0.4 * x[0] / x[1] + 0.8 * rng.normal(size=_PATIENTS)
    return _table(x, log_time - 0.5, rng), ("x1", "x2")


def _by_hospital(rng: Generator) -> Made:
    """In 40 hospitals of 15, x3 to x8 differ by hospital: half of them as survival does."""
    x, cluster = rng.normal(size=(10, _PATIENTS)), np.arange(_PATIENTS) // 15
    quality, *habits = rng.normal(size=(4, cluster[-1] + 1))[:, cluster]
    x[2:8] += [quality, 2 * quality, 0.5 * quality, *habits]
    x[4] = x[4] > 0
    return _table(x, _two_predictors(x, rng, 0.8) + 0.6 * quality, rng, cluster), ("x1", "x2")


def _uneven(rng: Generator) -> Made:
    """The spread of x3 and x4, and of the outcome, grows with x1. x5 to x8 are rare."""
    x = rng.normal(size=(12, _PATIENTS))
    x[2:4] *= np.exp(0.6 * x[0])
    x[4:8] = x[4:8] > np.array([[1.6], [1.9], [2.1], [2.3]])
    errors = rng.standard_t(4, _PATIENTS) * np.exp(0.5 * x[0])
    return _table(x, 0.7 * (x[0] + x[1]) + 0.6 * errors, rng), ("x1", "x2")


def _thresholds(rng: Generator) -> Made:
    """x1 matters in its top tenth, x2 in its lowest twentieth, and x3 in a middle stretch."""
    x = rng.normal(size=(12, _PATIENTS))
    mean = -0.7 * (x[0] > 1.28) - 0.9 * (x[1] < -1.64) + 0.45 * (np.abs(x[2]) < 0.5)
    return _table(x, rng.normal(mean), rng), ("x1", "x2", "x3")


def _bends(rng: Generator) -> Made:
    """x1 acts by a U, x2 by a V, and x3 by a wave."""
    x = rng.normal(size=(12, _PATIENTS))
    mean = -0.15 * x[0] ** 2 + 0.35 * np.abs(x[1]) + 0.3 * np.sin(3 * x[2])
    return _table(x, rng.normal(mean), rng), ("x1", "x2", "x3")


def _interactions(rng: Generator) -> Made:
    """x2 only modifies the effect of x1. x3 and x4 act only together, as do x5 and x6."""
    x = rng.normal(size=(12, _PATIENTS))
    x[4:6] = x[4:6] > 0
    mean = x[0] * (0.5 + 0.25 * x[1]) + 0.3 * x[2] * x[3] + 0.6 * (x[4] != x[5]) - 0.3
    return _table(x, rng.normal(mean), rng), tuple(f"x{j}" for j in range(1, 7))


def _three_way(rng: Generator) -> Made:
    """x2 and x3 matter only by their product, and that only with the sign of x1."""
    x = rng.normal(size=(12, _PATIENTS))
    mean = 0.5 * x[0] + 0.6 * np.sign(x[:3]).prod(axis=0)
    return _table(x, rng.normal(mean, 0.8), rng), ("x1", "x2", "x3")


BESIDE_SIGNAL: dict[str, Callable[[Generator], Made]] = {
    "signal-weak": partial(_independent, spread=1),
    "signal-clear": partial(_independent, spread=0.5),
    "signal-sharp": partial(_independent, spread=0.25),
    "correlated": _correlated,
    "correlated-gaps": partial(_correlated, gaps=True),
    "tangled": _tangled,
    "twins": _twins,
    "many-weak": _many_weak,
    "hospital-level": _hospital_level,
    "product": _product,
    "ratio": _ratio,
    "by-hospital": _by_hospital,
    "uneven": _uneven,
    "thresholds": _thresholds,
    "bends": _bends,
    "interactions": _interactions,
    "three-way": _three_way,
}
