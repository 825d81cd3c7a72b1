"""A simulated table with its truth, and how one is made from the laws of its patients' times."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator

from riaft_dist.base.types import Array

_STEPS = 200  # of the midpoint rule for RMST, which are closer at early times


class Simulated(NamedTuple):
    frame: pd.DataFrame
    options: dict[str, Any]  # with which `riaft effects` analyses it
    outcomes: Callable[[], Array]  # (scales, arms, patients), with NaN for an undefined scale
    propensities: Array | None = None  # (arms, patients), where the paper's subclasses are scored


class Law(NamedTuple):
    """Each patient's time under each arm. Arrays are (arms, patients)."""

    survival: Callable[[float], Array]
    time: Array  # one draw
    whole: bool = False  # whether times are whole numbers

    def on_scales(self, horizon: float) -> Array:
        """Compute survival and RMST. Expected log time lies beyond follow-up, and is not scored."""
        if self.whole:
            rmst = sum(self.survival(t) for t in range(int(horizon)))
        else:
            edges = horizon * np.linspace(0, 1, _STEPS + 1) ** 2
            middles = (edges[1:] + edges[:-1]) / 2
            rmst = sum(self.survival(t) * dt for t, dt in zip(middles, np.diff(edges), strict=True))
        return np.array([np.full(self.time.shape, np.nan), self.survival(horizon), rmst])


def two_rates(early: Array, late: Array, until: float, rng: Generator) -> Law:
    """Make the law whose hazard is `early` until that time, and `late` after it."""
    hazard = rng.exponential(size=early.shape)
    time = np.where(hazard < early * until, hazard / early, until + (hazard - early * until) / late)
    return Law(lambda t: np.exp(-early * min(t, until) - late * max(t - until, 0)), time)


def constant_rates(hazard: Array, rng: Generator) -> Law:
    """Make the law of exponential times."""
    return two_rates(hazard, hazard, 1, rng)


def hospitals(count: int, size: int, rng: Generator) -> tuple[Array, Array]:
    """Give each patient's cluster, and its standard normal quality."""
    cluster = np.repeat(np.arange(count), size)
    return cluster, rng.normal(size=count)[cluster]


def choose(chance: Array | float, n: int, rng: Generator) -> Array:
    """Draw each patient's arm, which is 1 with that chance."""
    return (rng.random(n) < chance).astype(int)


def observe(
    x: Array, arm: Array, law: Law, censoring: Array, horizon: float, cluster: Array | None = None
) -> Simulated:
    """Make the table that a study would see, from covariates of shape (variables, patients)."""
    time = law.time[arm, np.arange(arm.size)]
    columns = {} if cluster is None else {"cluster": cluster + 1}
    columns |= {"time": np.minimum(time, censoring), "event": (time <= censoring).astype(int)}
    columns["treatment"] = arm + 1
    options = {role: role for role in columns} | {"horizon": horizon}
    frame = pd.DataFrame(columns | {f"x{j}": values for j, values in enumerate(x, 1)})
    return Simulated(frame, options, lambda: law.on_scales(horizon))
