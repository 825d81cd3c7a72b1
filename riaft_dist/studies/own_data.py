"""Cohorts with a known answer, made from a user's own patients."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy.special import expit, ndtri
from scipy.stats import rankdata

from riaft_dist.base.errors import InputError
from riaft_dist.base.types import Array
from riaft_dist.data.cohort import Cohort
from riaft_dist.model.regression import Columns, linear_predictor
from riaft_dist.survival.outcome import Outcome
from riaft_dist.survival.product_limit import nelson_aalen
from riaft_dist.survival.risk_sets import CountingProcess

PATIENTS = 1000  # in a replicate, at most, by default
COPY = "shuffled "  # begins the name of a copy
_SWAY = 1.2  # the log odds of the sham, for a standard deviation of risk
_FEWEST = 50
_PLANTED = (0.6, 0.5, 0.4, 0.3, 0.25)


def with_sham(cohort: Cohort, patients: int, rng: Generator) -> Cohort:
    """Give a treatment that does nothing to a sample of the patients, and mostly to the sicker.

    The risk is learned on the other patients, who are at least as many.
    """
    if cohort.size < 2 * _FEWEST:
        raise InputError(
            f"The sham check needs {2 * _FEWEST} patients, and there are {cohort.size}."
        )
    chosen = _sample(cohort, min(patients, cohort.size // 2), rng)
    risk = _risk(cohort, chosen)[chosen]
    chance = expit(_SWAY * (risk - risk.mean()) / max(risk.std(), 1e-12))
    arm = (rng.random(chosen.size) < chance).astype(np.int64)
    return replace(cohort.among(chosen), arm=arm, arm_labels=("none", "sham"))


def with_copies(cohort: Cohort, patients: int, rng: Generator) -> Cohort:
    """Add to a sample of the patients a copy of every covariate, its rows shuffled together."""
    some = cohort.among(_sample(cohort, min(patients, cohort.size), rng))
    return replace(
        some,
        values=np.hstack([some.values, some.values[rng.permutation(some.size)]]),
        names=(*some.names, *(COPY + name for name in some.names)),
        levels=some.levels * 2,
    )


def with_planted(cohort: Cohort, patients: int, rng: Generator) -> tuple[Cohort, tuple[str, ...]]:
    """Give a sample of the complete rows a new outcome, which a few of their covariates predict.

    Up to five numeric or binary ones, and at most all but one, raise the log hazard by
    `_PLANTED` times their normal scores. Half of the times are censored. Returns their names too.
    """
    complete = cohort.among(np.flatnonzero(~np.isnan(cohort.values).any(axis=1)))
    some = complete.among(_sample(complete, min(patients, complete.size), rng))
    some = some.keeping(np.array(some.names)[np.ptp(some.values, axis=0) > 0].tolist())
    eligible = np.flatnonzero(np.array(some.n_levels) <= 2)
    chosen = rng.permutation(eligible)[: min(len(_PLANTED), len(some.names) - 1)]
    log_hazard = normal_scores(some.values[:, chosen]) @ _PLANTED[: chosen.size]
    time = rng.exponential(np.exp(-log_hazard))
    limit = rng.exponential(size=some.size)
    limit *= np.median(time / limit)
    outcome = Outcome.from_times(np.minimum(time, limit), time <= limit)
    return replace(some, outcome=outcome), tuple(some.names[j] for j in chosen)


def normal_scores(values: Array) -> Array:
    """Give each column's normal scores, standardised."""
    scores = ndtri(rankdata(values, axis=0) / (len(values) + 1))
    return (scores - scores.mean(axis=0)) / scores.std(axis=0).clip(1e-12)


def _sample(cohort: Cohort, size: int, rng: Generator) -> Array:
    return np.sort(rng.choice(cohort.size, size, replace=False))


def _risk(cohort: Cohort, left_out: Array) -> Array:
    """Score everyone by a ridge model of proportional hazards that has not seen `left_out`.

    It uses the complete covariates, so that no confounder is hidden from the analysis.
    """
    columns = []
    for values, levels in zip(cohort.values.T, cohort.levels, strict=True):
        if np.isnan(values).any():
            continue
        if levels:
            columns += [values == level for level in range(len(levels))]
        else:
            columns.append(ndtri(rankdata(values) / (values.size + 1)))
    if not columns:
        raise InputError(
            "The sham check needs a covariate without missing values, to choose the treated by."
        )
    known = np.ones(cohort.size)
    known[left_out] = 0
    time, event = cohort.outcome.time, cohort.outcome.event
    rows = CountingProcess(np.zeros(cohort.size), time, event[None], known)
    exposure = nelson_aalen(rows.risk_sets(), time) * known
    predictors = Columns(np.array(columns, "f4"), np.zeros(len(columns), int))
    return linear_predictor(predictors, event * known, "poisson", exposure)
