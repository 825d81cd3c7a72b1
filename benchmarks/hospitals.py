"""Accuracy under hidden confounding, and with random slopes."""

import json
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

from riaft_dist.base.configuration import make_settings
from riaft_dist.base.types import Array
from riaft_dist.confounding.calls import Refitter
from riaft_dist.confounding.planning import given_scenarios
from riaft_dist.data.cohort import Cohort
from riaft_dist.data.preparation import prepare_cohort
from riaft_dist.effects.calls import fit_effects, run_effects
from riaft_dist.effects.populations import ATE
from riaft_dist.executors.context import in_this_process
from riaft_dist.heterogeneity.calls import run_slopes
from riaft_dist.model.summaries import LOWER, UPPER
from riaft_dist.pipeline.planning import make_plan
from riaft_dist.planning.plan import Command, Plan
from riaft_dist.survival.scales import LOG_TIME

REPLICATES = 60
FIRST_SEED = 9000
_ROLES = {"time": "time", "event": "event", "cluster": "site", "treatment": "arm"}
_SIGMA, _INTERCEPT_SD, _HORIZON = 0.8, 0.4, 1.0
_SIZES = {"chains": 2, "horizon": _HORIZON}

Metrics = dict[str, float]


class _Trial:
    """Two arms, confounded by x0. x0 to x2 predict, x1 modifies the effect, and x3 to x5 idle."""

    def __init__(self, seed: int, clusters: int, size: int, hidden: float = 0.0) -> None:
        self.seed, self.rng, n = seed, np.random.default_rng(seed), clusters * size
        self.site, x = np.repeat(np.arange(clusters), size), self.rng.normal(size=(6, n))
        self.frame = pd.DataFrame(x.T).add_prefix("x").assign(site=self.site)
        self.unseen = self.rng.normal(size=n)
        self.arm = self.rng.random(n) < expit(0.7 * x[0] + hidden * self.unseen)
        self.mean = 0.6 * x[0] + 0.5 * np.sin(2 * x[1]) + 0.4 * x[2] * (x[0] > 0)
        self.mean += self.rng.normal(0, _INTERCEPT_SD, clusters)[self.site]
        self.effect = 0.3 + 0.2 * x[1]
        self.noise, self.limit = self.rng.normal(0, _SIGMA, n), self.rng.normal(1, 1, n)

    def plan(self, command: Command, **options: Any) -> tuple[Plan, Cohort]:
        latent = self.mean + self.effect * self.arm + self.noise
        time, event = np.exp(np.minimum(latent, self.limit)), latent <= self.limit
        frame = self.frame.assign(arm=self.arm * 1, time=time, event=event)
        settings = make_settings(_ROLES | {"seed": self.seed} | options)
        cohort, settings, *_ = prepare_cohort(frame, settings, [])
        return make_plan(command, settings, cohort, []), cohort


def _confounding(seed: int) -> Metrics:
    """c is the unseen variable's effect times its mean difference between like patients."""
    trial = _Trial(seed, 20, 75, hidden=1.0)
    trial.mean += 0.5 * trial.unseen
    u, weights = np.polynomial.hermite_e.hermegauss(40)
    treated = expit(0.7 * trial.frame.x0.to_numpy()[:, None] + u)
    given_1, given_0 = ((p * u) @ weights / (p @ weights) for p in (treated, 1 - treated))
    c = 0.5 * (given_1 - given_0).mean()
    fit = fit_effects(*trial.plan("sensitivity", confounding={"1": c}, **_SIZES))
    stage, truth = fit.stage, trial.effect.mean()
    (scenario,) = given_scenarios(stage.plan, stage.cohort)
    refitter = Refitter(stage, [stage.impute(0)], {"true": scenario})
    means = np.dstack([refitter.run(0, "true", k)[0]["means"] for k in range(_SIZES["chains"])])
    found = {"plain": fit.model_draws[0, ATE, LOG_TIME], "true c": means[1, 0] - means[0, 0]}
    return {f"bias, {name}": draws.mean() - truth for name, draws in found.items()} | {
        f"coverage, {name}": _covers(*np.quantile(draws, [0.025, 0.975]), truth)
        for name, draws in found.items()
    }


def _slopes(seed: int, sd: float) -> Metrics:
    trial = _Trial(seed, 30, 50)
    slopes, typical = trial.rng.normal(0, sd, 30), trial.effect.mean()
    trial.effect += slopes[trial.site]
    run = run_effects(in_this_process(), *trial.plan("effects", random_slopes=True, **_SIZES))
    fit, stage = run.fit, run.fit.stage
    ((entry, own),) = run_slopes(run.pooling)
    _, low, high = entry.new_cluster
    truth = typical + slopes[list(map(int, stage.cohort.cluster_labels))]

    survival = ndtr((trial.mean + trial.effect) / _SIGMA) - ndtr(trial.mean / _SIGMA)
    true = np.array([trial.effect, survival])[:, stage.cohort.rows]
    with_slopes = fit.effects.individual
    without = fit_effects(*trial.plan("effects", **_SIZES)).effects.individual
    pehe, plain = (((e[0, :2, 0] - true) ** 2).mean(axis=1) for e in (with_slopes, without))
    return {
        "coverage, own cluster": _covers(own[:, LOWER], own[:, UPPER], truth),
        "coverage, new cluster": _covers(low, high, trial.rng.normal(typical, sd, 1000)),
        "says that they differ": entry.probability >= 0.95,
        "PEHE of log time, with": pehe[0],
        "PEHE of log time, without": plain[0],
        "PEHE of log time, difference": pehe[0] - plain[0],
        "PEHE of survival, with": pehe[1],
        "PEHE of survival, without": plain[1],
        "PEHE of survival, difference": pehe[1] - plain[1],
    }


def _covers(lower: Array | float, upper: Array | float, truth: Array | float) -> float:
    return float(np.mean((lower <= truth) & (truth <= upper)))


_CELLS: dict[str, Callable[[int], Metrics]] = {
    "hidden confounder": _confounding,
    "no slopes": partial(_slopes, sd=0.0),
    "slopes of sd 0.15": partial(_slopes, sd=0.15),
    "slopes of sd 0.3": partial(_slopes, sd=0.3),
}


def _replicate(folder: Path, cell: str, seed: int) -> Metrics:
    stored = folder / f"{cell} {seed}.json"
    if not stored.exists():
        stored.write_text(json.dumps({k: float(v) for k, v in _CELLS[cell](seed).items()}))
    return json.loads(stored.read_text())


def measure(folder: Path) -> list[dict[str, Any]]:
    folder, rows = folder / "replicates", []
    folder.mkdir(exist_ok=True)
    seeds = range(FIRST_SEED, FIRST_SEED + REPLICATES)
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for cell in _CELLS:
            runs = pd.DataFrame(pool.map(partial(_replicate, folder, cell), seeds))
            rows += [
                {"design": cell, "replicates": REPLICATES, "what": name}
                | {"mean": x.mean(), "se": x.sem()}
                for name, x in runs.items()
            ]
    return rows
