"""Designs of our own, which test whether a gain on the paper's designs is general.

They share three confounded arms and seven covariates, and each changes one thing.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

from riaft_dist.base.types import Array
from riaft_dist.studies.designs import HORIZON, observed_table

_QUANTILES = (np.arange(1000) + 0.5) / 1000


@dataclass(frozen=True)
class Variation:
    """The parameters of one further design."""

    clusters: int = 20
    cluster_size: int = 75
    correlation: float = 0.0  # between any two numeric covariates, before two are transformed
    error_df: float = np.inf  # of Student's t
    censored: float = 0.4
    cluster_confounding: float = 0.0  # how far a cluster's outcome sways its choice of arm
    effect: float = 1.0
    steps: bool = False  # a mean made of thresholds alone, which is what trees express best
    uneven_spread: bool = False  # by arm and by a covariate, and in the errors alone
    cure: bool = False


VARIATIONS = {
    "base": Variation(),
    "correlated": Variation(correlation=0.7),
    "small-clusters": Variation(clusters=300, cluster_size=5),
    "heavy-tails": Variation(error_df=3),
    "censored-80": Variation(censored=0.8),
    "n-300": Variation(clusters=10, cluster_size=30),
    "cluster-confounding": Variation(cluster_confounding=2.5),
    "no-effect": Variation(effect=0),
    "steps": Variation(steps=True),
    "uneven-spread": Variation(uneven_spread=True),
    "cure": Variation(cure=True),
}


class FurtherTruth(NamedTuple):
    """The true law of each patient's time under each arm, in a further design.

    Arrays are (arms, patients). Unless a patient is cured, log T = mean + spread × error.
    """

    mean: Array
    spread: Array
    cured: Array
    error: Any
    propensities: Array

    def on_scales(self, horizon: float = HORIZON) -> Array:
        """Compute expected log time, survival and RMST: (scales, arms, patients).

        With a cure there is no expected log time, and it is NaN.
        """
        survival = self.error.sf((np.log(horizon) - self.mean) / self.spread)
        log_times = (self.mean + self.spread * e for e in self.error.ppf(_QUANTILES))
        rmst = sum(np.exp(np.minimum(log, np.log(horizon))) for log in log_times) / _QUANTILES.size
        return np.array(
            [
                np.where(self.cured > 0, np.nan, self.mean),
                self.cured + (1 - self.cured) * survival,
                self.cured * horizon + (1 - self.cured) * rmst,
            ]
        )


def further_design(seed: int, variation: Variation) -> tuple[pd.DataFrame, FurtherTruth]:
    from scipy import stats  # slow to import

    rng, v = np.random.default_rng(seed), variation
    cluster = np.repeat(np.arange(v.clusters), v.cluster_size)
    n, intercept = cluster.size, rng.normal(0, 0.5, v.clusters)[cluster]
    z = v.correlation**0.5 * rng.normal(size=n)
    z = z + (1 - v.correlation) ** 0.5 * rng.normal(size=(5, n))
    x = [z[0], np.exp(z[1] / 2), stats.norm.cdf(z[2]), z[3], z[4], *rng.choice(3, (2, n))]
    x1, x2, x3, x4, _, x6, _ = x
    sway = v.cluster_confounding * intercept
    logits = [
        np.zeros(n),
        0.5 * x1 - np.where(x2 > 1, 0.6, 0) + sway,
        1.5 * x3 - 0.75 + 0.4 * x4 - sway,
    ]
    propensities = softmax(np.array(logits), axis=0)
    arm = (rng.random(n) > np.cumsum(propensities, axis=0)[:2]).sum(axis=0)

    shared, gains = (_steps if v.steps else _curves)(x)
    mean = 3.2 + shared + intercept + v.effect * gains
    spread, cured = np.full((3, n), 0.7), np.zeros((3, n))
    if v.uneven_spread:
        spread *= np.array([[1], [1.4], [0.8]]) * np.exp(0.3 * x4)
    if v.cure:
        mean, cured = mean - 1.2, expit(2 * gains + 0.8 * x1 - np.where(x6 == 1, 0.6, 0))
    error, own = stats.t(v.error_df), (arm, np.arange(n))
    log_time = mean[own] + spread[own] * error.ppf(rng.random(n))
    frame = observed_table(cluster, log_time.clip(-300, 300), x, rng, v.censored)
    if v.cure:  # follow-up ends between two and four horizons
        time = np.where(rng.random(n) < cured[own], np.inf, np.exp(log_time))
        end = rng.uniform(2, 4, n) * HORIZON
        frame["time"], frame["event"] = np.minimum(time, end), (time <= end).astype(int)
    frame.insert(3, "treatment", arm + 1)
    return frame, FurtherTruth(mean, spread, cured, error, propensities)


def _curves(x: list[Array]) -> tuple[Array, Array]:
    """Compute the mean log time that the arms share, and what each arm gains."""
    x1, x2, x3, x4, _, x6, _ = x
    shared = -0.5 * x1 + 0.4 * np.minimum(x2, 2) - np.where(x3 > 0.7, 0.6, 0)
    shared = shared + 0.3 * np.abs(x4) - 0.4
    shared += np.where(x6 == 2, 0.4 * np.tanh(x1), 0) - np.where(x6 == 1, 0.3, 0)
    gains = [0 * x1, 0.1 + 0.6 * expit(3 * x1), 0.5 * x3 - np.where(x6 == 0, 0.5, 0)]
    return shared, np.array(gains)


def _steps(x: list[Array]) -> tuple[Array, Array]:
    x1, x2, x3, x4, _, x6, _ = x
    shared = np.where((x1 < 0) & (x2 > 1), 0.8, 0) - np.where(x3 > 0.7, 0.7, 0)
    shared += np.where((x4 > 0.5) & (x6 == 1) & (x1 > -1), 0.9, 0)
    gains = [0 * x1, np.where(x1 > 0.3, 0.8, 0), np.where((x3 < 0.5) & (x4 < 0), 0.9, 0) - 0.3]
    return shared, np.array(gains)
