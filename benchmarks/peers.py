"""Our sampler beside bartz and stochtree: time per sweep, test error and effective draws.

Each package keeps its own default prior and cutpoints. The peers know neither censoring nor
clusters: on the paper's design they fit the same log times as if observed, which is less work.
"""

import time
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from arviz_stats.base import array_stats

from benchmarks.problems import Problem, friedman, in_turns, our_chain, paper_problem, seconds
from riaft_dist.base.types import Array
from riaft_dist.sampler.draws import Schedule
from riaft_dist.sampler.evaluation import evaluate_forests

TREES = (20, 50, 200)
BURN_IN = DRAWS = 1000
DATA_SETS, CHAINS = 3, 2

Predictor = Callable[[Array], Array]  # from test rows to draws of f, (draws, rows)


def _ours(problem: Problem, trees: int, burn_in: int, draws: int, seed: int) -> Predictor:
    chain, response, rules = our_chain(problem, trees)
    rng = np.random.Generator(np.random.SFC64(seed))
    kept = chain.posterior(response, Schedule(burn_in, draws, draws), rng)
    return lambda x: evaluate_forests(kept, rules, rules.encode(x))


def _bartz(problem: Problem, trees: int, burn_in: int, draws: int, seed: int) -> Predictor:
    from bartz import Bart

    x, y = problem.x.T.astype(np.float32), problem.log_time.astype(np.float32)
    sizes = {"num_trees": trees, "n_burn": burn_in, "n_save": draws, "num_chains": None}
    model = Bart(x, y, **sizes, printevery=None, seed=seed)
    model.get_error_sdev().block_until_ready()
    return lambda x: np.asarray(model.predict(x.T.astype(np.float32), kind="latent_samples"))


def _stochtree(problem: Problem, trees: int, burn_in: int, draws: int, seed: int) -> Predictor:
    from stochtree import BARTModel

    model = BARTModel()
    model.sample(
        problem.x,
        problem.log_time,
        num_gfr=0,
        num_burnin=burn_in,
        num_mcmc=draws,
        general_params={"random_seed": seed, "num_threads": 1},
        mean_forest_params={"num_trees": trees},
    )
    return lambda x: model.predict(x, terms="y_hat").T


def _samplers() -> dict[str, Callable[..., Predictor]]:
    peers = {"bartz": _bartz, "stochtree": _stochtree}
    return {"riaft-dist": _ours} | {name: fit for name, fit in peers.items() if find_spec(name)}


def _sweep_timer(
    fit: Callable[..., Predictor], problem: Problem, trees: int
) -> Callable[[], float]:
    """A long run minus a short one, which leaves out set-up and the first, small trees."""
    extra = {_ours: 600_000, _bartz: 30_000, _stochtree: 20_000}[fit] // trees
    short, long = (partial(fit, problem, trees, 100 + sweeps, 1, 1) for sweeps in (0, extra))
    short(), long()  # compiles
    return lambda: (seconds(long) - seconds(short)) / extra


def measure_sweeps(_folder: Path) -> list[dict[str, Any]]:
    problem, rows = paper_problem(), []
    for trees in TREES:
        timers = {name: _sweep_timer(fit, problem, trees) for name, fit in _samplers().items()}
        found = in_turns(timers, rounds=5)
        rows += [
            {
                "trees": trees,
                "sampler": name,
                "µs per sweep": 1e6 * sweep,
                "times ours": sweep / found["riaft-dist"],
            }
            for name, sweep in found.items()
        ]
    return rows


def measure_accuracy(_folder: Path) -> list[dict[str, Any]]:
    """RMSE of one chain's mean against the true f; median bulk ESS of f at 100 test rows."""
    rows = []
    for trees in TREES:
        for name, fit in _samplers().items():
            if fit is not _stochtree:
                fit(friedman(0)[0], trees, BURN_IN, DRAWS, 0)  # compiles
            errors, rates = [], []
            for number in range(DATA_SETS):
                train, x, truth = friedman(number)
                start = time.perf_counter()
                chains = [fit(train, trees, BURN_IN, DRAWS, 1 + c) for c in range(CHAINS)]
                elapsed = time.perf_counter() - start
                draws = np.array([predict(x) for predict in chains])
                errors += np.sqrt(((draws.mean(axis=1) - truth) ** 2).mean(axis=1)).tolist()
                effective = array_stats.ess(draws[..., :100].transpose(2, 0, 1).astype(float))
                rates.append(np.median(effective) / elapsed)
            rmse, rate = float(np.mean(errors)), float(np.mean(rates))
            rows.append({"trees": trees, "sampler": name, "RMSE": rmse, "ESS per second": rate})
    return rows
