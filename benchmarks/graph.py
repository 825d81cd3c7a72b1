"""Whole runs of the `riaft` command, timed and weighed from outside."""

import json
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd
import psutil

from benchmarks.problems import paper_frame
from riaft_dist.model.kernels import load_kernels

ROLES = "--time time --event event --cluster cluster"
_TWO = "--max-workers 2"
_ARM = "--treatment x19"
LARGE_RUN = f"analyze {_TWO} {_ARM} --model plain --bootstraps 2 --permutations 19 --chains 1"


def time_run(name: str, frame: pd.DataFrame, arguments: str) -> dict[str, Any]:
    """The run's wall time, from the start of Python to its exit, and its peaks of memory."""
    load_kernels()  # compiling happens once for an installation, and is left out
    command, *options = arguments.split()
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(Path(folder, "data.csv"), index=False)
        words = [command, "data.csv", *ROLES.split(), "--quiet", "--out", "out", *options]
        driver = worker = driver_cpu = 0
        start = time.perf_counter()
        run = psutil.Popen(
            [sys.executable, "-m", "riaft_dist", *words], cwd=folder, stdout=subprocess.DEVNULL
        )
        while run.poll() is None:
            with suppress(psutil.Error):
                driver = max(driver, run.memory_info().rss)
                driver_cpu = sum(run.cpu_times()[:2])
                worker = max([worker, *(p.memory_info().rss for p in run.children(recursive=True))])
            time.sleep(0.1)
        wall = time.perf_counter() - start
        summary = json.loads(Path(folder, "out", "summary.json").read_text())
    print(f"{name}: {wall:.0f} s", file=sys.stderr)
    found = {
        "run": name,
        "seconds": wall,
        "driver MiB": driver / 2**20,
        "worker MiB": worker / 2**20,
    }
    return found | {"_summary": summary, "_driver_cpu": driver_cpu}


def measure_runs(_folder: Path) -> list[dict[str, Any]]:
    frame = paper_frame(incomplete=True)
    runs = {
        "select": f"select {_TWO}",
        "select, one worker": "select --max-workers 1",
        "select, B = 10": f"select {_TWO} --bootstraps 10",
        "select, paper preset": f"select {_TWO} --preset paper",
        "effects": f"effects {_TWO} {_ARM} --model plain",
        "effects, B = 10": f"effects {_TWO} {_ARM} --model plain --bootstraps 10",
    }
    return [time_run(name, frame, arguments) for name, arguments in runs.items()]


def measure_large(_folder: Path) -> list[dict[str, Any]]:
    """A worker's memory depends on the data and the trees, not on how many fits it runs."""
    return [
        time_run("200,000 rows", paper_frame(rows=200_000, incomplete=True), LARGE_RUN),
        time_run("1,000 predictors", paper_frame(predictors=1000, incomplete=True), LARGE_RUN),
    ]


def measure_shares(folder: Path) -> list[dict[str, Any]]:
    """The default selection's wall time by kind of work. Workers' time is divided among them."""
    run = json.loads((folder / "runs.json").read_text())[0]
    summary = run["_summary"]
    driver = summary["seconds"]
    workers = {name: s / summary["workers"] for name, s in summary["worker_seconds"].items()}
    parts = {
        "reading": driver["reading"],
        "start-up and shut-down": driver["start_up"] + driver["shut_down"],
        "imputation": workers["imputation"],
        "chains": workers["chains"],
        "tests": workers["tests"],
        "predictive set": workers["predictive"],
        "reduction": workers["reduction"],
        "report": driver["report"],
        "tracking": driver["tracking"],
    }
    parts["imports, scheduling and exit"] = run["seconds"] - sum(parts.values())
    return [
        {"work": name, "seconds": s, "%": 100 * s / run["seconds"]} for name, s in parts.items()
    ]
