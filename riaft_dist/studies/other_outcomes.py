"""Designs with competing events, delayed entry and events between visits, alone and together.

All have clusters, confounding and gaps. x1 and x2 act on the event, x3 on the competing one, x4 on
the entry and x5 on the visits. With `-ignored`, the same data is analysed as ordinary.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit

from riaft_dist.base.types import Array
from riaft_dist.studies.simulated import Simulated

OF_THE_EVENT = ("x1", "x2")
_HORIZON, _SHAPE, _CLUSTERS, _STEPS = 3.0, 1.3, 25, 300
_CANDIDATES = 3  # patients simulated for each that is wanted, since some never enter


@dataclass(frozen=True)
class Kind:
    competing: bool = False
    entry: bool = False
    intervals: bool = False
    ratios: tuple[float, float] = (0.6, 1.5)  # the treatment's, on each cause's hazard
    ignored: bool = False


_KINDS = {
    "competing": Kind(competing=True),
    "competing-only": Kind(competing=True, ratios=(1, 0.3)),
    "entry": Kind(entry=True),
    "intervals": Kind(intervals=True),
    "all-three": Kind(competing=True, entry=True, intervals=True),
}
OTHER_OUTCOMES = _KINDS | {f"{n}-ignored": replace(k, ignored=True) for n, k in _KINDS.items()}


def other_outcome(kind: Kind, rng: Generator, patients: int = 1000) -> Simulated:
    """Simulate a design. Where it is ignored, the true survival is one minus the incidence."""
    n = _CANDIDATES * patients
    x, cluster = rng.normal(size=(6, n)), rng.integers(_CLUSTERS, size=n)
    x[1], quality = 0.5 * x[0] + 0.85 * x[1], rng.normal(size=(2, _CLUSTERS))[:, cluster]
    arm = (rng.random(n) < expit(0.5 * x[0] + 0.4 * x[1] + 0.4 * quality[0])).astype(int)
    risks = [0.5 * x[0] + 0.4 * x[1] - 0.3 * quality[0], 0.3 * x[0] + 0.6 * x[2] + 0.3 * quality[1]]
    rates = np.exp(risks)[:, None] * np.array([[1, ratio] for ratio in kind.ratios])[..., None]
    rates *= np.array([0.14, 0.2 * kind.competing + 1e-12])[:, None, None]  # (causes, arms, n)
    own, rival = rng.exponential(1 / rates[:, arm, np.arange(n)])
    first, cause = np.minimum(own ** (1 / _SHAPE), rival), 1 + (rival < own ** (1 / _SHAPE))

    entry = kind.entry * (rng.random(n) > 0.25) * rng.random(n) * (1.5 + arm) * 2 * expit(x[3])
    last = entry + rng.uniform(1.5, 5, n)
    lower = time = np.minimum(first, last)
    if kind.intervals:
        gap = (0.6 + 0.5 * arm) * rng.uniform(0.7, 1.3, n) * (0.5 + expit(x[4]))
        last = entry + np.ceil((last - entry) / gap) * gap
        time = np.minimum(entry + np.ceil((first - entry) / gap) * gap, last)
        lower = np.where(first <= last, (time - gap).clip(entry), time)
    event = cause * (first <= last)

    columns = {"cluster": cluster + 1, "time": time, "treatment": arm + 1}
    columns["event"] = event * (event == 1) if kind.ignored else event
    if not kind.ignored:
        columns |= {"entry": entry} if kind.entry else {}
        columns |= {"time_lower": lower} if kind.intervals else {}
    x[1, rng.random(n) < expit(x[0] - 1.7)] = np.nan
    seen = np.flatnonzero(first > entry)[:patients]
    frame = pd.DataFrame(columns | {f"x{j}": values for j, values in enumerate(x, 1)}).iloc[seen]
    options = outcome_roles(frame) | {"treatment": "treatment", "horizon": _HORIZON}
    if "entry" in frame:
        options["landmark"] = 0
    return Simulated(frame.reset_index(drop=True), options, lambda: _truth(kind, rates[..., seen]))


def outcome_roles(frame: pd.DataFrame) -> dict[str, Any]:
    """Give the options for a simulated table's outcome and clusters, by its columns."""
    names = ("time", "event", "cluster", "entry", "time_lower")
    roles: dict[str, Any] = {name: name for name in names if name in frame}
    return roles | ({"competing": 2} if frame.event.max() == 2 else {})


def _truth(kind: Kind, rates: Array) -> Array:
    """Integrate each patient's outcomes under each arm: (scales, arms, patients)."""
    edges = np.linspace(0, _HORIZON, _STEPS + 1)[:, None, None]
    own, rival = np.exp(-rates[0] * edges**_SHAPE), np.exp(-rates[1] * edges)
    incidence = np.cumsum(-np.diff(own, axis=0) * (rival[1:] + rival[:-1]) / 2, axis=0)
    lost = (incidence.sum(axis=0) - incidence[-1] / 2) * _HORIZON / _STEPS
    if kind.ignored or not kind.competing:
        return np.array([np.full(lost.shape, np.nan), 1 - incidence[-1], _HORIZON - lost])
    survival, rmst = own[-1] * rival[-1], np.trapezoid(own * rival, edges, axis=0)
    return np.array([incidence[-1], lost, 1 - survival - incidence[-1], survival, rmst])
