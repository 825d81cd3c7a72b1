"""Whole runs beside grf and beside an earlier release, each from the program's start to its exit.

RELEASE names a checkout of that release. TRIALS names a folder with ist.csv, of the International
Stroke Trial, and with lung.csv and colon.csv (its death records), from R's `survival`.
grf needs `Rscript`.
"""

import json
import os
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import psutil

from benchmarks.graph import LARGE_RUN, ROLES
from benchmarks.problems import paper_frame

_COLON = "--time time --event status --treatment rx"
_TWICE = """
import time, riaft_dist
for _ in range(2):
    start = time.perf_counter()
    riaft_dist.estimate_effects("data.csv", time="time", event="status", treatment="rx", quiet=True)
print(time.perf_counter() - start)
"""


class Timing(NamedTuple):
    seconds: float
    mebibytes: float  # of the largest process
    printed: str


def _folder(variable: str) -> Path:
    if variable not in os.environ:
        raise SystemExit(f"Name the folder, as in make benchmarks {variable}=DIR.\n{__doc__}")
    return Path(os.environ[variable]).absolute()


def _timed(frame: pd.DataFrame, command: list[Any], **variables: str) -> Timing:
    """Run the command in a new folder, which has the frame as data.csv."""
    environment = {k: v for k, v in os.environ.items() if not k.endswith("_NUM_THREADS")}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as printed:
        frame.to_csv(Path(folder, "data.csv"), index=False)
        start, peak = time.perf_counter(), 0
        run = psutil.Popen(command, cwd=folder, stdout=printed, env=environment | variables)
        looked = start
        while (status := run.poll()) is None:
            time.sleep(0.05)
            if time.perf_counter() - looked > 1:  # listing the children is itself slow
                looked = time.perf_counter()
                with suppress(psutil.Error):
                    peak = max(peak, *(p.memory_info().rss for p in [run, *run.children(True)]))
        seconds = time.perf_counter() - start
        if status:
            raise RuntimeError(f"{command} ended with status {status}.")
        printed.seek(0)
        return Timing(seconds, peak / 2**20, printed.read())


def _both(frame: pd.DataFrame, *arguments: str, **variables: str) -> Iterator[Timing]:
    """Run Python with these arguments on the release's code, and then on this."""
    for code in (_folder("RELEASE"), Path(__file__).parents[1]):
        yield _timed(frame, [sys.executable, *arguments], PYTHONPATH=str(code), **variables)


def _riaft(name: str, frame: pd.DataFrame, arguments: str, **variables: str) -> dict[str, Any]:
    command, *options = arguments.split()
    words = "-m", "riaft_dist", command, "data.csv", *options, "--quiet"
    then, now = _both(frame, *words, **variables)
    print(f"{name}: {then.seconds:.1f} s, and now {now.seconds:.1f} s", file=sys.stderr)
    memory = {"release MiB": then.mebibytes, "MiB": now.mebibytes}
    return _row(name, then.seconds, now.seconds) | memory


def _row(name: str, then: float, now: float) -> dict[str, Any]:
    return {"run": name, "release": then, "seconds": now, "times as fast": then / now}


def _trial(name: str) -> pd.DataFrame:
    return pd.read_csv(_folder("TRIALS") / f"{name}.csv")


def _fill_caches() -> None:
    brief = "--treatment x19 --permutations 19 --chains 1 --burn-in 9 --draws 9"
    _riaft("filling the caches", paper_frame(), f"analyze {ROLES} {brief}")


def _smallest(frame: pd.DataFrame) -> list[float]:
    """Time the command and a second call, each in the release and now, and then grf."""
    command = _riaft("594 patients", frame, f"effects {_COLON}")
    again = [float(own.printed) for own in _both(frame, "-c", _TWICE)]
    grf = _timed(frame, ["Rscript", Path(__file__).with_suffix(".R"), "data.csv"])
    return [command["release"], command["seconds"], *again, grf.seconds]


def measure_small(_results: Path) -> list[dict[str, Any]]:
    colon = _trial("colon").drop(columns=["id", "study"])
    two_arms = colon[colon.rx != "Lev"].dropna()
    _fill_caches()
    with tempfile.TemporaryDirectory() as empty:
        first = _riaft("the first run", two_arms, f"effects {_COLON}", NUMBA_CACHE_DIR=empty)
    rounds = [_smallest(two_arms) for _ in range(3)]  # these are brief, and so the least steady
    then, now, then_again, again, grf = np.median(rounds, axis=0).tolist()
    small = _row("594 patients", then, now)
    return [
        small | {"times grf's": now / grf},
        _row("a second call", then_again, again) | {"times grf's": again / grf},
        _riaft("colon", colon, f"effects {_COLON}"),
        _riaft("lung", _trial("lung"), "select --time time --event status --cluster inst"),
        _row("compiling", *(first[key] - small[key] for key in ("release", "seconds"))),
    ]


def _large(name: str, frame: pd.DataFrame, arguments: str) -> list[dict[str, Any]]:
    _fill_caches()
    return [_riaft(name, frame, arguments)]


def measure_selection(_results: Path) -> list[dict[str, Any]]:
    return _large("the full selection", paper_frame(incomplete=True), f"select {ROLES}")


def measure_stroke(_results: Path) -> list[dict[str, Any]]:
    """The release would take over half an hour, so its time is a bound from below.

    It is that of its selection alone, scaled up from 4 of its 100 imputations.
    """
    _fill_caches()
    roles = "data.csv --time TD --event DIED --cluster HOSPNUM --treatment RXASP --quiet"
    frame, riaft = _trial("ist"), [sys.executable, "-m", "riaft_dist"]
    with tempfile.TemporaryDirectory() as out:
        part = [*riaft, "select", *roles.split(), "--bootstraps=4", "--chains=1", f"--out={out}"]
        _timed(frame, part, PYTHONPATH=str(_folder("RELEASE")))
        then = 25 * json.loads(Path(out, "summary.json").read_text())["seconds"]["selection"]
    now = _timed(frame, [*riaft, "analyze", *roles.split()])
    return [_row("ist", then, now.seconds) | {"MiB": now.mebibytes}]


def measure_many_rows(_results: Path) -> list[dict[str, Any]]:
    return _large("200,000 rows", paper_frame(200_000, incomplete=True), f"{LARGE_RUN} {ROLES}")
