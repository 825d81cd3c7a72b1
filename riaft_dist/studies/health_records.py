"""Designs in the shapes of health records: many diagnoses, tests ordered for a reason, and more.

Unless a design says otherwise, it has 20 hospitals of 75 patients, exponential times, censoring
between 1 and 6, a horizon of 3, and a treatment that lowers the log hazard by 0.3.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.random import Generator
from scipy.special import expit

from riaft_dist.base.types import Array
from riaft_dist.studies.simulated import Simulated, choose, constant_rates, hospitals, observe

_HOSPITALS = 20
_SIZE = 75
_PATIENTS = _HOSPITALS * _SIZE
_HORIZON = 3
_TREATMENT = np.array([[0], [-0.3]])


def _followed(
    x: Array,
    arm: Array,
    log_hazard: Array,
    cluster: Array,
    rng: Generator,
    censoring: Array | None = None,
) -> Simulated:
    """Follow the patients, given their log hazard without the treatment."""
    law = constant_rates(np.exp(log_hazard + _TREATMENT), rng)
    if censoring is None:
        censoring = rng.uniform(1, 6, arm.size)
    return observe(x, arm, law, censoring, _HORIZON, cluster)


def _labels(prefix: str, level: Array) -> Array:
    return np.char.add(prefix, level.astype(str))


def _diagnosis(rng: Generator, n_levels: int = 40) -> Simulated:
    """The treatment and the outcome both follow the severity of one of many diagnoses."""
    x = rng.normal(size=(5, _PATIENTS))
    cluster, quality = hospitals(_HOSPITALS, _SIZE, rng)
    level = rng.choice(n_levels, _PATIENTS, p=rng.dirichlet(np.full(n_levels, 2)))
    severity = rng.normal(size=n_levels)[level]
    arm = choose(expit(severity), _PATIENTS, rng)
    log_hazard = -1.7 + 0.8 * severity + 0.4 * x[0] + 0.3 * quality
    simulated = _followed(x, arm, log_hazard, cluster, rng)
    simulated.frame["diagnosis"] = _labels("D", level)
    return simulated


def _measured_if_ill(rng: Generator) -> Simulated:
    """Illness is not recorded, but only the ill get a certain test."""
    x = rng.normal(size=(8, _PATIENTS))
    cluster, quality = hospitals(_HOSPITALS, _SIZE, rng)
    ill = rng.random(_PATIENTS) < 0.7
    arm = choose(expit(np.where(ill, 0.4, -0.9) + 0.3 * x[1]), _PATIENTS, rng)
    log_hazard = -2.3 + ill + 0.1 * x[0] + 0.4 * x[1] + 0.3 * quality
    x[0, ~ill] = np.nan
    return _followed(x, arm, log_hazard, cluster, rng)


def _with_a_confounder(rng: Generator) -> Simulated:
    """Make complete records, in which x1 confounds and x2 tells something of x1."""
    x = rng.normal(size=(6, _PATIENTS))
    x[1] = 0.6 * x[0] + 0.8 * x[1]
    cluster, quality = hospitals(_HOSPITALS, _SIZE, rng)
    arm = choose(expit(0.6 * x[0] + 0.3 * x[2]), _PATIENTS, rng)
    return _followed(x, arm, -1.7 + 0.5 * x[0] + 0.3 * x[2] + 0.3 * quality, cluster, rng)


def _measured_if_treated(rng: Generator) -> Simulated:
    """The confounder is charted for most of the treated, and for half of the others."""
    simulated = _with_a_confounder(rng)
    frame = simulated.frame
    frame.loc[rng.random(_PATIENTS) < np.where(frame.treatment == 2, 0.1, 0.5), "x1"] = np.nan
    return simulated


def _measured_if_alive(rng: Generator) -> Simulated:
    """The confounder is mostly lost for those who have the event in the first year."""
    simulated = _with_a_confounder(rng)
    frame = simulated.frame
    early = (frame.event == 1) & (frame.time < 1)
    frame.loc[rng.random(_PATIENTS) < np.where(early, 0.7, 0.1), "x1"] = np.nan
    return simulated


def _new_drug(rng: Generator) -> Simulated:
    """A drug spreads over eight years in which care improves. All follow-up ends on one day."""
    x = rng.normal(size=(6, _PATIENTS))
    cluster, quality = hospitals(_HOSPITALS, _SIZE, rng)
    year = rng.uniform(0, 8, _PATIENTS)
    x[5] = 2010 + np.floor(year)
    arm = choose(expit(0.5 * (year - 4.5) + 0.5 * quality - 0.4 * x[0]), _PATIENTS, rng)
    log_hazard = -1.2 - 0.08 * year + 0.5 * x[0] + 0.3 * x[1] - 0.2 * quality
    return _followed(x, arm, log_hazard, cluster, rng, censoring=9 - year)


def _prescribers(rng: Generator) -> Simulated:
    """Each of 200 prescribers has a strong habit, which has no effect of its own."""
    x = rng.normal(size=(6, _PATIENTS))
    cluster, quality = hospitals(_HOSPITALS, _SIZE, rng)
    prescriber = 10 * cluster + rng.integers(10, size=_PATIENTS)
    habit = rng.normal(0, 1.2, 10 * _HOSPITALS)[prescriber]
    arm = choose(expit(habit + 0.6 * x[0]), _PATIENTS, rng)
    simulated = _followed(x, arm, -1.7 + 0.6 * x[0] + 0.3 * x[1] + 0.3 * quality, cluster, rng)
    simulated.frame["prescriber"] = _labels("P", prescriber)
    return simulated


def _guideline(rng: Generator) -> Simulated:
    """A guideline treats above a limit of a skewed, rounded test, unless the patient is old."""
    x = rng.normal(size=(6, _PATIENTS))
    cluster, quality = hospitals(_HOSPITALS, _SIZE, rng)
    marker = x[0].copy()
    x[0] = np.exp(0.8 * marker).round(1).clip(0.5)  # the assay reads nothing lower
    x[1] = (68 + 11 * x[1]).round().clip(max=90)
    advised = (x[0] >= 1.5) & (x[1] < 80)
    arm = choose(np.where(advised, 0.85, 0.12), _PATIENTS, rng)
    log_hazard = -1.8 + 0.6 * marker + 0.04 * (x[1] - 68) + 0.3 * quality
    return _followed(x, arm, log_hazard, cluster, rng)


def _unlinked_laboratories(rng: Generator) -> Simulated:
    """Six hospitals send no results of the tests that they act on, and the sick are moved away."""
    x = rng.normal(size=(7, _PATIENTS))
    cluster, quality = hospitals(_HOSPITALS, _SIZE, rng)
    x[:4] = 0.7 * x[:4] + 0.7 * rng.normal(size=_PATIENTS)
    sick = 0.4 * x[0] + 0.3 * x[1] + 0.2 * x[3]
    arm = choose(expit(sick + 0.4 * quality), _PATIENTS, rng)
    moved = rng.exponential(1 / (0.1 * np.exp(0.6 * x[3] + 0.5 * quality)))
    x[:3, cluster < 6] = np.nan
    return _followed(x, arm, -1.6 + sick + 0.3 * quality, cluster, rng, np.minimum(moved, 5))


def _undercoded(rng: Generator) -> Simulated:
    """Doctors know of eight illnesses, of which a hospital codes only 60% to 95%."""
    age = rng.normal(size=_PATIENTS)
    cluster, quality = hospitals(_HOSPITALS, _SIZE, rng)
    has = rng.random((8, _PATIENTS)) < expit(-1.6 + 0.6 * age)
    coded = has & (rng.random(has.shape) < rng.uniform(0.6, 0.95, _HOSPITALS)[cluster])
    burden = has.sum(axis=0) - 1.5
    arm = choose(expit(-0.35 * burden - 0.2 * age), _PATIENTS, rng)
    log_hazard = -1.7 + 0.3 * burden + 0.3 * age + 0.3 * quality
    return _followed(np.vstack([age, coded]), arm, log_hazard, cluster, rng)


HEALTH_RECORDS: dict[str, Callable[[Generator], Simulated]] = {
    "diagnosis": _diagnosis,
    "diagnosis-300": partial(_diagnosis, n_levels=300),
    "measured-if-ill": _measured_if_ill,
    "measured-if-treated": _measured_if_treated,
    "measured-if-alive": _measured_if_alive,
    "new-drug": _new_drug,
    "prescribers": _prescribers,
    "guideline": _guideline,
    "unlinked-laboratories": _unlinked_laboratories,
    "undercoded": _undercoded,
}
