"""The task times of 100 × 100 permuted outcomes on two cores, and what they predict for many."""

from pathlib import Path
from typing import Any

from benchmarks.graph import time_run
from benchmarks.problems import paper_frame

_FEW, _MANY = 5, 100  # data sets


def measure(_folder: Path) -> list[dict[str, Any]]:
    """Two runs differ only in their number of data sets, which gives the cost of a call."""
    frame = paper_frame(incomplete=True)
    _, few, many = (  # the first run also fills caches
        time_run(f"B = {b}", frame, f"select --null outcome --max-workers 2 --bootstraps {b}")
        for b in (_FEW, _FEW, _MANY)
    )
    summary = many["_summary"]
    seconds, calls = summary["worker_seconds"], summary["calls"]
    imputing, fitting = seconds["imputation"] / _MANY, seconds["chains"] / _MANY
    per_call = (many["_driver_cpu"] - few["_driver_cpu"]) / (calls - few["_summary"]["calls"])
    driving = calls * per_call
    batch = seconds["chains"] / (calls - _MANY)  # one call of each data set is its imputation
    fixed = many["seconds"] - _MANY * (imputing + fitting) / 2
    rows = {
        "one imputation": imputing,
        "one data set's 101 fits": fitting,
        "one batch of fits": batch,
        "the driver's work for one call": per_call,
        "the driver's work for all calls": driving,
        "outside the tasks": fixed,
        "measured run on 2 cores": many["seconds"],
    }
    for cores in (100, 1000):
        workers = max(_MANY * (imputing + fitting) / cores, imputing + batch)
        rows[f"predicted tasks on {cores} cores"] = workers
        rows[f"predicted run on {cores} cores"] = fixed + max(workers, driving)
    return [{"what": name, "seconds": value} for name, value in rows.items()]
