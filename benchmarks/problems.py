"""The data that the benchmarks share, and our sampler set up on it."""

import time
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from riaft_dist.base.configuration import make_settings
from riaft_dist.base.settings import Settings
from riaft_dist.base.types import Array
from riaft_dist.data.cohort import Cohort
from riaft_dist.data.preparation import prepare_cohort
from riaft_dist.sampler.chain import Chain, make_design, make_response
from riaft_dist.sampler.priors import default_prior
from riaft_dist.sampler.rules import Rules, make_rules
from riaft_dist.sampler.state import Response
from riaft_dist.studies.designs import selection_design
from riaft_dist.survival.outcome import Outcome

ROLES = {"time": "time", "event": "event", "cluster": "cluster"}


class Problem(NamedTuple):
    x: Array
    log_time: Array
    event: Array
    cluster_sizes: Array


def paper_frame(rows: int = 2000, predictors: int = 28, incomplete: bool = False) -> pd.DataFrame:
    """The paper's selection design, with further noise predictors where asked."""
    frame = selection_design(1, incomplete=incomplete, cluster_size=rows // 10)
    noise = np.random.default_rng(0).normal(size=(rows, predictors - 28))
    return frame.join(pd.DataFrame(noise).add_prefix("z"))


def cohort_of(frame: pd.DataFrame) -> Cohort:
    return prepare_cohort(frame, make_settings(ROLES), []).cohort


def paper_problem(rows: int = 2000, predictors: int = 28) -> Problem:
    cohort = cohort_of(paper_frame(rows, predictors))
    return Problem(
        cohort.values, np.log(cohort.outcome.time), cohort.outcome.event, cohort.cluster_sizes()
    )


def friedman(seed: int, rows: int = 2000) -> tuple[Problem, Array, Array]:
    """Friedman's (1991) function of 5 among 10 uniform predictors, unit noise, and a test set."""
    rng = np.random.default_rng(seed)
    x = rng.random((rows + 1000, 10))
    f = 10 * np.sin(np.pi * x[:, 0] * x[:, 1]) + 20 * (x[:, 2] - 0.5) ** 2 + x[:, 3:5] @ [10, 5]
    train = Problem(x[:rows], rng.normal(f[:rows]), np.ones(rows, bool), np.zeros(0))
    return train, x[rows:], f[rows:]


def our_chain(problem: Problem, trees: int) -> tuple[Chain, Response, Rules]:
    rules = make_rules(problem.x, [0] * problem.x.shape[1])
    prior = default_prior(Outcome.from_log_times(problem.log_time, problem.event), trees)
    design = make_design(rules, rules.encode(problem.x), problem.cluster_sizes)
    return (
        Chain(design, prior, trees),
        make_response(Outcome.from_log_times(problem.log_time, problem.event), prior),
        rules,
    )


def seconds(action: Callable[[], object]) -> float:
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def in_turns(measures: Mapping[Any, Callable[[], float]], rounds: int) -> dict[Any, float]:
    """Each measure's median. They take turns, so that a machine's slow spell hits all alike."""
    found = [[measure() for measure in measures.values()] for _ in range(rounds)]
    return dict(zip(measures, np.median(found, axis=0).tolist(), strict=True))


@cache
def real_patients(path: Path, **options: Any) -> tuple[Settings, Cohort]:
    """Read a file with the columns `time` and `status`. The horizon is its median time."""
    frame = pd.read_csv(path).drop(columns="fold", errors="ignore")
    roles = {"time": "time", "event": "status", "horizon": frame.time.median()}
    cohort, settings, *_ = prepare_cohort(frame, make_settings(roles | options), [])
    return settings, cohort
