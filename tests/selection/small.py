"""Small tables, and the default selection in them, with forests that cost next to nothing."""

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from riaft_dist.executors.context import in_this_process
from riaft_dist.selection.calls import run_selection
from tests.cohorts import planned
from tests.fits import fit

OUTCOME = {"time": "time", "event": "event", "cluster": None, "treatment": None}
BRIEF = {"trees": 10, "burn_in": 20, "draws": 20, "permutations": 19, "quiet": True}


def table(log_time, rng, **columns):
    """The columns, beside these times with about a quarter of them censored."""
    time, limit = np.exp(log_time), rng.exponential(5, log_time.size)
    outcome = {"time": np.minimum(time, limit), "event": (time <= limit).astype(int)}
    return pd.DataFrame(outcome | columns)


def noise(count, n, rng):
    return {f"z{j}": rng.normal(size=n) for j in range(count)}


def plan_of(frame, command="select", **options):
    """The plan and the cohort. A column that is named `cluster` has that role."""
    roles = OUTCOME | {"cluster": "cluster" if "cluster" in frame else None}
    return planned(frame, command, **roles | BRIEF | options)[:2]


def decision(frame, **options):
    """The test's columns of selection.csv, by variable, without the stages that follow it."""
    plan, cohort = plan_of(frame, **options)
    with threadpool_limits(1):  # on busy cores, more threads make small matrices far slower
        found = run_selection(in_this_process(), plan, cohort).decision
    return pd.DataFrame(found._asdict(), index=cohort.names)


def select(frame, **options):
    """The whole `Result` of `select`."""
    with threadpool_limits(1):
        return fit(frame, "select", **OUTCOME | BRIEF | options)


def selected(frame, **options):
    found = decision(frame, **options)
    return set(found.index[found.selected])
