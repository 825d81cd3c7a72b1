"""The two simulation designs of Hu (2023). docs/method.md lists the corrections to them."""

from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.optimize import brentq
from scipy.special import gammainc, gammaln, softmax

from riaft_dist.base.types import Array
from riaft_dist.studies.amputation import ampute

Hazards = Literal["ph", "nph"]
Setting = Literal["a", "b", "c"]

USEFUL = tuple(f"x{j}" for j in range(1, 9))  # of the selection design's 28 predictors
HORIZON = 21.0
_INTERCEPT_SD = 4.0
_RATES = np.array([5000, 800, 1200])  # λ of each arm


class Truth(NamedTuple):
    """The true law of each patient's time under each arm: Weibull, in their own cluster."""

    log_scale: Array  # (arms, patients)
    shape: Array  # (patients,)
    propensities: Array  # (arms, patients)

    def on_scales(self, horizon: float = HORIZON) -> Array:
        """Compute expected log time, survival and RMST: (scales, arms, patients)."""
        hazard = np.exp(np.minimum(self.shape * (np.log(horizon) - self.log_scale), 700))
        power = 1 / self.shape
        # RMST = h Γ(1 + 1/η) P(1/η, H) / H^(1/η), which tends to h as the hazard H vanishes.
        with np.errstate(divide="ignore"):
            log_share = (
                gammaln(1 + power) + np.log(gammainc(power, hazard)) - power * np.log(hazard)
            )
        rmst = horizon * np.where(hazard < 1e-12, 1, np.exp(log_share))
        return np.array([self.log_scale - np.euler_gamma * power, np.exp(-hazard), rmst])


def subclasses_of(propensities: Array) -> Array:
    """Assign 40 equal subclasses: eighths by the first propensity, in fifths by the second."""
    first, second = (pd.Series(scores) for scores in propensities[:2])
    eighth = pd.qcut(first, 8, labels=False)
    fifth = second.groupby(eighth).transform(lambda part: pd.qcut(part, 5, labels=False))
    return (5 * eighth + fifth).to_numpy(int)


def selection_design(
    seed: int,
    hazards: Hazards = "ph",
    incomplete: bool = False,
    clusters: int = 10,
    cluster_size: int = 200,
    signal: bool = True,
    cluster_effects: bool = True,
) -> pd.DataFrame:
    """Simulate the selection design, with 8 useful and 20 noise predictors.

    If incomplete, 40% of the rows lack some of x5 to x8.
    """
    rng = np.random.default_rng(seed)
    cluster = np.repeat(np.arange(clusters), cluster_size)
    n = cluster.size
    x1, x2 = rng.integers(2, size=(2, n))
    x3, x4 = rng.normal(size=(2, n))
    x5 = rng.normal(0.3 * x2 - 0.2 * x3)
    x6 = rng.normal(-0.4 * x3 + 0.4 * x4 + 0.3 * x3 * x4)
    x7 = rng.normal(0.1 * x4 * (x5 - 2) ** 2 - 0.1 * x6**2)
    x8 = rng.normal(-0.3 * x5**2 + 0.5 * x6 + 0.3 * x7 + 0.2 * x6 * x7)
    noise = [*rng.normal(size=(10, n)), *rng.integers(2, size=(10, n))]
    q = 1.8 * x1 + 0.5 * x2 + 1.1 * x3 - 0.4 * np.exp(x5) + 0.4 * (x6 - 1.5) ** 2
    q += 0.1 * (x7 - 0.1) ** 3 - 5 * np.sin(0.314 * x4 * x8) - 0.4 * x5 * x7
    if not signal:
        q = np.zeros(n)
    # Drawn even if unused, so that the designs share all later random numbers.
    intercepts = rng.normal(0, _INTERCEPT_SD, clusters)
    if cluster_effects:
        q += intercepts[cluster]
    log_time = _weibull_log_time(3000, q, _shape(hazards, x1), rng)
    frame = observed_table(cluster, log_time, [x1, x2, x3, x4, x5, x6, x7, x8, *noise], rng)
    return ampute(frame, rng) if incomplete else frame


def effects_design(
    seed: int,
    hazards: Hazards = "ph",
    setting: Setting = "a",
    clusters: int = 10,
    cluster_size: int = 200,
) -> tuple[pd.DataFrame, Truth]:
    """Simulate three confounded arms, whose effects vary with seven covariates."""
    rng = np.random.default_rng(seed)
    cluster = np.repeat(np.arange(clusters), cluster_size)
    n = cluster.size
    x = [*rng.normal(size=(5, n)), *rng.choice(3, (2, n), p=[0.3, 0.3, 0.4])]
    propensity = _propensities(x, rng.normal(size=clusters)[cluster])
    arm = (rng.random(n) > np.cumsum(propensity, axis=0)[:2]).sum(axis=0)
    q = _log_hazards(x, setting) + rng.normal(0, _INTERCEPT_SD, clusters)[cluster]
    shape = _shape(hazards, x[0])
    log_time = _weibull_log_time(_RATES[arm], q[arm, np.arange(n)], shape, rng)
    frame = observed_table(cluster, log_time, x, rng)
    frame.insert(3, "treatment", arm + 1)
    return frame, Truth((np.log(_RATES)[:, None] - q) / shape, shape, propensity)


def _propensities(x: list[Array], tau: Array) -> Array:
    x1, x2, x3, x4, x5, x6, x7 = x
    first = 1.5 + 0.1 * (x1 + x2 + x3) + 0.5 * x4 + 0.4 * x5 + 0.2 * x6 + 0.3 * x7
    first += 0.4 * x2**2 + 0.4 * x2**2 * x5 + tau
    second = 0.7 + 0.1 * x1 + 0.3 * x2 + 0.2 * x3 + 0.2 * x4 + 0.1 * x5 + 0.4 * x6 + 0.5 * x7
    second += -0.3 * x2 * x4 + 0.7 * x2**2 * x4 + tau
    return softmax(np.array([first, second, np.zeros_like(first)]), axis=0)


def _log_hazards(x: list[Array], setting: Setting) -> Array:
    """Compute each arm's log relative hazard q, without the intercept: (3, rows)."""
    x1, x2, x3, x4, x5, x6, x7 = x
    s1, s2, s3 = np.sin(3.14 * np.array([x1, x2, x3]))
    q1 = 0.1 * x1 + 0.3 * x2 + s3 + 0.6 * x4 + 0.5 * x5 + 1.2 * x6 + 0.3 * x2**2 + 0.5 * x4 * x5 - 1
    q2 = 0.4 * x1 + 0.7 * x1**2 + 0.4 * x1 * x4
    curved = 0.4 * x4**2 - 0.3 * x2 * x3 - 3
    if setting == "c":
        q2 += 1.2 * s3 + 0.4 * x4 + 0.3 * x5 + x6 + 0.8 * x7
        q3 = 0.4 * s2 + 0.9 * (x3 + x4) + 0.4 * (x5 + x6) + 0.9 * x7 + curved
        return np.array([q1, q2, q3])
    q2 += 1.2 * s2 + 0.4 * x3 + 0.3 * x4 + x5 + 0.8 * x6
    if setting == "b":
        q3 = 0.4 * s1 + 0.9 * (x2 + x3) + 0.4 * (x4 + x5) + 0.9 * x6 + 0.3 * x7 + curved
        return np.array([q1 + 0.3 * x7, q2 + 0.1 * x7, q3])
    q3 = 0.4 * (x1 + x3 + x5 + x6) + 0.9 * (x2 + x4) + 0.3 * x7 - 2
    return np.array([q1 + 0.4 * x7, q2 + 0.2 * x7, q3])


def _shape(hazards: Hazards, x1: Array) -> Array:
    return np.full(x1.size, 2.0) if hazards == "ph" else np.exp(0.7 + 0.5 * x1)


def _weibull_log_time(scale: Array | float, q: Array, shape: Array, rng: Generator) -> Array:
    """Draw log T, where T = (λ (-log U) / exp(q))^(1/η), kept within what a float can hold."""
    log_time = (np.log(scale * rng.exponential(size=q.size)) - q) / shape
    return np.asarray(np.clip(log_time, -300, 300))


def observed_table(
    cluster: Array, log_time: Array, x: list[Array], rng: Generator, censored: float = 0.5
) -> pd.DataFrame:
    """Censor the times and make the cohort's table.

    Censoring is exponential, at the rate that is expected to censor the share `censored`.
    """
    time = np.exp(log_time)
    log_rate = brentq(lambda r: np.exp(-np.exp(r + log_time)).mean() - (1 - censored), -320, 320)
    censoring = rng.exponential(np.exp(-log_rate), time.size)
    outcome = {"time": np.minimum(time, censoring), "event": (time <= censoring).astype(int)}
    predictors = {f"x{j}": column for j, column in enumerate(x, 1)}
    return pd.DataFrame({"cluster": cluster + 1, **outcome, **predictors})
