"""Coverage under sampling weights, and for each estimand and a target population.

    python -m benchmarks.populations

Finished replicates are kept, so the command can be repeated.
"""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.optimize import brentq
from scipy.special import expit, softmax

from benchmarks.report import markdown
from benchmarks.resuming import add_arguments, kept_results
from riaft_dist.base.configuration import make_settings
from riaft_dist.base.types import Array
from riaft_dist.data.preparation import prepare_cohort
from riaft_dist.effects.calls import fit_effects
from riaft_dist.effects.contrasts import contrasts
from riaft_dist.effects.estimates import EffectsFit
from riaft_dist.pipeline.planning import make_plan
from riaft_dist.studies.other_outcomes import OTHER_OUTCOMES, other_outcome

HORIZON = 3
_EARLY = 1
_SIZES = {"chains": 1, "burn_in": 500, "draws": 300, "bootstraps": 2}
_ROLES = {role: role for role in ("time", "event", "cluster", "treatment")}


class Patients(NamedTuple):
    """A table with its truth. Arrays are (arms, patients)."""

    frame: pd.DataFrame
    risk: Callable[[float], Array]  # by a time
    propensities: Array | None = None


class Case(NamedTuple):
    """What is analysed, and the population that it is about."""

    frame: pd.DataFrame
    options: dict[str, Any]
    population: Patients


def patients(
    size: int,
    rng: Generator,
    log_rate: float = -1.3,
    sway: float = 0.5,
    treated: float = 0.0,
    arms: int = 2,
    shift: float = 0.0,
    quality: Array | None = None,
) -> Patients:
    """Simulate 20 hospitals. x1 raises the risk, draws the treatment, and weakens its effect."""
    x = rng.normal(size=(6, size))
    x[0] += shift
    x[3] = x[3] + shift > 0.3
    cluster = rng.integers(20, size=size)
    own = (rng.normal(size=20) if quality is None else quality)[cluster]
    log_odds = [0 * own, treated + sway * (x[0] + 0.5 * x[1]) + 0.3 * own, -sway * x[1]]
    propensities = softmax(log_odds[:arms], axis=0)
    arm = (rng.random(size) > propensities.cumsum(axis=0)[:-1]).sum(axis=0)
    effects = np.array([0 * own, -0.5 + 0.3 * x[0], -0.3 + 0 * own])[:arms]
    rates = np.exp(log_rate + 0.5 * x[0] + 0.3 * x[1] + 0.4 * x[3] + 0.25 * own + effects)
    time = rng.exponential(1 / rates[arm, np.arange(size)])
    limit = rng.uniform(1.5, 7, size)
    columns = {"cluster": cluster, "time": np.minimum(time, limit), "event": 1 * (time <= limit)}
    columns |= {"treatment": arm} | {f"x{j}": values for j, values in enumerate(x, 1)}
    return Patients(pd.DataFrame(columns), lambda t: -np.expm1(-rates * t), propensities)


def _sampled(whole: Patients, chosen: Array, chances: Array, **options: Any) -> Case:
    frame = whole.frame.assign(w=1 / chances)[chosen].reset_index(drop=True)
    return Case(frame, {"weights": "w"} | options, whole)


def _independently(whole: Patients, chances: Array, rng: Generator, **options: Any) -> Case:
    return _sampled(whole, rng.random(chances.size) < chances, chances, **options)


def case_cohort(rng: Generator) -> Case:
    """Every case, and 7% of the others."""
    whole = patients(8000, rng, log_rate=-4.3)
    return _independently(whole, np.where(whole.frame.event, 1, 0.07), rng)


def _nested(rng: Generator) -> Case:
    """Two controls from each case's risk set, with Samuelsen's (1997) weights."""
    whole = patients(8000, rng, log_rate=-4.7)
    time = whole.frame.time.to_numpy()
    chosen = whole.frame.event.to_numpy() == 1
    never = np.where(chosen, 0.0, 1.0)
    for moment in time[chosen]:
        at_risk = np.flatnonzero(time > moment)
        count = min(2, at_risk.size)
        chosen[rng.choice(at_risk, count, replace=False)] = True
        never[at_risk] *= 1 - count / max(at_risk.size, 1)
    return _sampled(whole, chosen, (1 - never).clip(1e-9))


def _survey(rng: Generator) -> Case:
    """Sampling follows a covariate, the hospital, the outcome, and something unrecorded."""
    whole = patients(10_000, rng)
    frame = whole.frame
    log_odds = -2.6 + 0.5 * frame.x1 + 0.4 * (frame.cluster % 2) + 0.6 * frame.event
    return _independently(whole, expit(log_odds + rng.normal(0, 0.4, len(frame))).to_numpy(), rng)


def _all_exposed(rng: Generator) -> Case:
    """Every patient who got a rare treatment, and 8% of the others."""
    whole = patients(10_000, rng, treated=-3)
    return _independently(whole, np.where(whole.frame.treatment, 1, 0.08), rng, estimand="att")


def _sampled_outcomes(rng: Generator) -> Case:
    """A sample by outcome, with competing events, delayed entry, intervals and missing values."""
    frame, options, outcomes, _ = other_outcome(OTHER_OUTCOMES["all-three"], rng, 2500)
    whole = Patients(frame.assign(treatment=frame.treatment - 1), lambda _: outcomes()[0])
    return _independently(whole, np.where(frame.event == 1, 0.9, 0.3), rng, **options, times=())


def _poor_overlap(rng: Generator, estimand: str, arms: int = 2) -> Case:
    whole = patients(1500, rng, sway=1.5 if arms == 2 else 1.0, treated=-0.7, arms=arms)
    return Case(whole.frame, {"estimand": estimand}, whole)


def carried(rng: Generator) -> Case:
    """The target has older and sicker patients, and no column of hospitals."""
    quality = rng.normal(size=20)
    cohort = patients(1500, rng, quality=quality)
    target = patients(2000, rng, shift=0.6, quality=quality)
    return Case(cohort.frame, {"target": target.frame.filter(like="x")}, target)


DESIGNS: dict[str, Callable[[Generator], Case]] = {
    "case-cohort": case_cohort,
    "nested": _nested,
    "survey": _survey,
    "all-exposed": _all_exposed,
    "sampled-outcomes": _sampled_outcomes,
    **{name: partial(_poor_overlap, estimand=name) for name in ("att", "ato", "trimmed")},
    "ato-three-arms": partial(_poor_overlap, estimand="ato", arms=3),
    "target": carried,
}


def fitted(case: Case, seed: int) -> EffectsFit:
    options = _ROLES | _SIZES | {"horizon": HORIZON, "times": _EARLY, "seed": seed} | case.options
    cohort, settings, *_ = prepare_cohort(case.frame, make_settings(options), [])
    return fit_effects(make_plan("effects", settings, cohort, []), cohort)


def _members(case: Case, fit: EffectsFit, estimand: str) -> Array:
    """Give each patient's true weight in the estimand. The trimmed are those whom the run kept."""
    population = case.population
    if estimand == "att":
        return 1.0 * (population.frame.treatment == 1).to_numpy()
    if estimand == "ato":
        assert population.propensities is not None
        return np.asarray(1 / (1 / population.propensities).sum(axis=0))
    if estimand == "trimmed":
        return 1.0 * (fit.weighting.weights[0] > 0)[np.argsort(fit.stage.cohort.rows)]
    return np.ones(len(population.frame))


def scores(case: Case, fit: EffectsFit) -> dict[str, float]:
    """Tell which intervals of contrasts.csv hold the truth, and the difference's bias."""
    estimand = fit.estimands[-1] if "target" in case.options else fit.estimands[fit.headline]
    members = _members(case, fit, estimand)

    def risks(time: float) -> Array:
        return np.average(case.population.risk(time), axis=1, weights=members)

    found: dict[str, list[float]] = {}
    for row in contrasts(fit).query("estimand == @estimand").dropna(subset="estimate").itertuples():
        arm = int(row.treatment)
        if row.measure == "median" and pd.isna(row.reference) and "entry" not in case.options:
            true = brentq(lambda t, arm=arm: risks(t)[arm] - 0.5, 1e-3, 1e3)
        elif row.measure == "risk":
            true = risks(row.time)[arm]
        elif row.measure.startswith("risk_"):
            own, other = risks(row.time)[[arm, int(row.reference)]]
            true = own - other if row.measure == "risk_difference" else own / other
        else:
            continue
        name = row.measure + (", early" if row.time == _EARLY else "")
        found.setdefault(name, []).append(not (row.lower > true or row.upper < true))
        if name == "risk_difference":
            found.setdefault("bias", []).append(row.estimate - true)
            found.setdefault("width", []).append(row.upper - row.lower)
    return {name: float(np.mean(values)) for name, values in found.items()}


def _score(seed: int, design: str, number: int) -> list[dict[str, float]]:
    case = DESIGNS[design](np.random.default_rng([seed, number]))
    return [scores(case, fitted(case, number))]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.populations")
    add_arguments(parser, replicates=100)
    options = parser.parse_args()
    units = [
        {"design": design, "number": number}
        for number in range(options.replicates)
        for design in options.designs or DESIGNS
    ]
    rows = kept_results(partial(_score, options.seed), units, options, "populations")
    print(markdown(rows.drop(columns="number").groupby("design", sort=False).mean().reset_index()))


if __name__ == "__main__":
    main()
