"""Designs in the shapes of ordinary clinical data, each with its own horizon.

Effects begin late or reverse, times are whole visits, and treatment follows the prognosis or the
cluster. `cui1` to `cui4` are the four settings of Cui, Kosorok, Sverdrup, Wager and Zhu (2023).
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.random import Generator
from scipy.special import expit, ndtr, pdtrc, softmax

from riaft_dist.base.types import Array
from riaft_dist.studies.simulated import (
    Law,
    Simulated,
    choose,
    constant_rates,
    hospitals,
    observe,
    two_rates,
)


def _by_arm(untreated: Array | float, treated: Array | float, n: int) -> Array:
    return np.array([np.broadcast_to(untreated, n), np.broadcast_to(treated, n)], float)


def _cui_patients(rng: Generator) -> tuple[Array, Array]:
    """Give the covariates and the arms of the first three settings."""
    x = rng.random((15, 2000))
    return x, choose((1 + 20 * x[0] * (1 - x[0]) ** 3) / 4, 2000, rng)


def _poisson(mean: Array, rng: Generator) -> Law:
    return Law(lambda t: pdtrc(np.floor(t), mean), rng.poisson(mean), whole=True)


def _cui1(rng: Generator) -> Simulated:
    x, arm = _cui_patients(rng)
    low, root = x[0] < 0.5, np.sqrt(x[1])
    untreated = -1.85 - 0.8 * low + 0.7 * root + 0.2 * x[2]
    mean = np.array([untreated, untreated + 0.7 - 0.4 * low - 0.4 * root])
    law = Law(lambda t: ndtr(mean - np.log(t)), np.exp(rng.normal(mean)))
    rate = np.exp(-1.75 - 0.5 * root + 0.2 * x[2] + (1.15 + 0.5 * low - 0.3 * root) * arm)
    return observe(x, arm, law, np.sqrt(rng.exponential(1 / rate)), horizon=0.8)


def _cui2(rng: Generator) -> Simulated:
    x, arm = _cui_patients(rng)
    rate = np.exp([x[0], x[0] - 0.5 + x[1]])
    law = Law(lambda t: np.exp(-rate * np.sqrt(t)), rng.exponential(1 / rate) ** 2)
    return observe(x, arm, law, rng.uniform(0, 3, arm.size), horizon=1.2)


def _cui3(rng: Generator) -> Simulated:
    x, arm = _cui_patients(rng)
    untreated = x[1] ** 2 + x[2] + 6
    law = _poisson(np.array([untreated, untreated + 2 * (np.sqrt(x[0]) - 0.3)]), rng)
    return observe(x, arm, law, rng.poisson(12 + np.logaddexp(0, x[2])), horizon=10)


def _cui4(rng: Generator) -> Simulated:
    x = rng.random((15, 2000))
    arm = choose(expit(x[0]) * expit(x[1]), 2000, rng)
    law = _poisson(np.array([x[1] + x[2], x[1] + x[2] + np.maximum(x[0] - 0.3, 0)]), rng)
    return observe(x, arm, law, rng.poisson(1 + np.logaddexp(0, x[2])), horizon=2)


def _twenty_hospitals(rng: Generator) -> tuple[Array, Array, Array, Array]:
    """Give the covariates, clusters, arms and relative hazards of 20 hospitals of 100."""
    x, (cluster, quality) = rng.normal(size=(10, 2000)), hospitals(20, 100, rng)
    arm = choose(expit(0.4 * x[0]), 2000, rng)
    return x, cluster, arm, np.exp(0.5 * x[0] + 0.3 * x[1] + 0.3 * quality)


def _changing(rng: Generator, first: float, until: float, horizon: float) -> Simulated:
    """The treatment multiplies the hazard by `first` until a time, and by 0.4 after it."""
    x, cluster, arm, risk = _twenty_hospitals(rng)
    hazard = 0.25 * risk
    law = two_rates(hazard * [[1], [first]], hazard * [[1], [0.4]], until, rng)
    return observe(x, arm, law, rng.uniform(2, 7, arm.size), horizon, cluster)


def _yearly(rng: Generator) -> Simulated:
    x, cluster, arm, risk = _twenty_hospitals(rng)
    hazard = 0.3 * risk * _by_arm(1, np.where(x[2] > 0, 0.4, 0.9), arm.size)
    law = Law(lambda t: np.exp(-hazard * np.floor(t)), np.ceil(rng.exponential(1 / hazard)), True)
    return observe(x, arm, law, rng.integers(1, 7, arm.size), 2, cluster)


def _by_indication(rng: Generator) -> Simulated:
    x = rng.normal(size=(40, 1000))
    risk = x[:30].sum(axis=0) / np.sqrt(30)
    law = constant_rates(np.tile(0.15 * np.exp(0.7 * risk), (2, 1)), rng)
    return observe(x, choose(expit(1.2 * risk), 1000, rng), law, rng.uniform(1, 6, 1000), 3)


def _better_practices(rng: Generator) -> Simulated:
    x, (cluster, quality) = rng.normal(size=(8, 2000)), hospitals(200, 10, rng)
    law = constant_rates(np.tile(0.2 * np.exp(0.5 * x[0] - 0.5 * quality), (2, 1)), rng)
    arm = choose(expit(1.2 * quality), 2000, rng)
    return observe(x, arm, law, rng.uniform(1, 6, 2000), 3, cluster)


def _hidden_pattern(rng: Generator) -> Simulated:
    """Treatment and outcome both follow a pattern of which no covariate alone shows anything."""
    x = rng.normal(size=(10, 1500))
    pattern = np.sign(x[0] * x[1]) * 0.7 + 1.2 * ((x[2] > 0) & (np.abs(x[3]) < 0.7)) - 0.3
    law = constant_rates(0.2 * np.exp(0.7 * pattern + 0.3 * x[4]) * [[1], [0.7]], rng)
    return observe(x, choose(expit(pattern), 1500, rng), law, rng.uniform(1, 6, 1500), 3)


def _dropout(rng: Generator) -> Simulated:
    """A benefit fades, while the sick leave the treated arm early, more so in some hospitals."""
    x, (cluster, quality) = rng.normal(size=(8, 1500)), hospitals(30, 50, rng)
    arm, sick = choose(0.5, 1500, rng), 0.7 * x[0] + 0.5 * np.abs(x[1]) - 0.4 * quality - 0.4
    hazard = 0.25 * np.exp(sick)
    law = two_rates(hazard * [[1], [0.4]], hazard * [[1], [1.2]], 1, rng)
    leaving = np.where(arm, 0.25 * np.exp(0.9 * sick), 0.08 * np.exp(-0.4 * sick))
    return observe(x, arm, law, np.minimum(rng.exponential(1 / leaving), 5), 2.5, cluster)


def _frail_harmed(rng: Generator) -> Simulated:
    """Surgery harms only the frail early on, and later helps all, so each has their own shape."""
    x, cluster, arm, risk = _twenty_hospitals(rng)
    early, late = _by_arm(1, np.where(x[3] > 0.3, 6, 1), arm.size), _by_arm(1, 0.5, arm.size)
    law = two_rates(0.25 * risk * early, 0.25 * risk * late, 0.4, rng)
    return observe(x, arm, law, rng.uniform(2, 7, arm.size), 1, cluster)


def _three_arms_gaps(rng: Generator) -> Simulated:
    """Small clusters and a confounder with gaps choose among three arms, one of which acts late."""
    x, (cluster, quality) = rng.normal(size=(6, 1440)), hospitals(120, 12, rng)
    x[1] = 0.6 * x[0] + 0.8 * x[1]
    chances = softmax([0 * quality, quality - 0.6 * x[1], 0.7 * x[1] - 0.5 * quality], axis=0)
    arm = (rng.random(1440) > np.cumsum(chances, axis=0)[:2]).sum(axis=0)
    hazard = 0.2 * np.exp(0.3 * x[0] + 0.5 * x[1] - 0.5 * quality)
    law = two_rates(hazard * [[1], [1], [0.7]], hazard * [[1], [0.5], [0.7]], 1, rng)
    x[1, rng.random(1440) < expit(x[0] - 1.3)] = np.nan
    return observe(x, arm, law, rng.uniform(1, 6, 1440), 3, cluster)


def _cluster_randomised(rng: Generator) -> Simulated:
    """Each of 30 clusters gives one arm to all of its patients."""
    x, (cluster, quality) = rng.normal(size=(6, 1200)), hospitals(30, 40, rng)
    law = constant_rates(0.2 * np.exp(0.5 * x[0] - 0.4 * quality) * [[1], [0.7]], rng)
    return observe(x, cluster % 2, law, rng.uniform(1, 6, 1200), 3, cluster)


def _few_events(rng: Generator) -> Simulated:
    """A small study with unequal arms has about 20 events by its horizon."""
    x, (cluster, quality) = rng.normal(size=(8, 300)), hospitals(10, 30, rng)
    law = constant_rates(0.035 * np.exp(0.6 * x[0] - 0.3 * quality) * [[1], [0.5]], rng)
    arm = choose(expit(0.5 * x[0] - 0.8), 300, rng)
    return observe(x, arm, law, rng.uniform(1, 4, 300), 2, cluster)


CLINICAL: dict[str, Callable[[Generator], Simulated]] = {
    "cui1": _cui1,
    "cui2": _cui2,
    "cui3": _cui3,
    "cui4": _cui4,
    "surgery-early": partial(_changing, first=5, until=0.25, horizon=0.5),
    "surgery-late": partial(_changing, first=5, until=0.25, horizon=4),
    "delayed": partial(_changing, first=1, until=1, horizon=1),
    "yearly": _yearly,
    "by-indication": _by_indication,
    "better-practices": _better_practices,
    "hidden-pattern": _hidden_pattern,
    "dropout": _dropout,
    "frail-harmed": _frail_harmed,
    "three-arms-gaps": _three_arms_gaps,
    "cluster-randomised": _cluster_randomised,
    "few-events": _few_events,
}
