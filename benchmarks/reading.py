"""How the time and the memory of reading and checking a file grow with its rows."""

import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from riaft_dist.base.configuration import make_settings
from riaft_dist.data.preparation import prepare_cohort

_ROWS = 19_435  # with 25 columns, the size of the International Stroke Trial's table
_ROLES = {"time": "days", "event": "died", "cluster": "site", "treatment": "arm"}


def _table(n: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    columns = {"days": rng.integers(1, 400, n), "died": rng.integers(2, size=n)}
    columns |= {"site": rng.integers(466, size=n), "arm": rng.choice(["Y", "N"], n)}
    columns |= {f"x{j}": rng.normal(100, 20, n).round(1) for j in range(4)}
    columns |= {f"c{j}": rng.choice(["Y", "N", "C", ""], n) for j in range(17)}
    return pd.DataFrame(columns)


def _peak_mib() -> float:
    """Of this process alone. getrusage would count its parent's too."""
    status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    return int(status["VmHWM"].split()[0]) / 1024


def _read(small: Path, path: Path) -> tuple[float, float]:
    settings = make_settings(_ROLES)
    prepare_cohort(small, settings, [])  # loads what is loaded only once
    before, start = _peak_mib(), time.process_time()
    prepare_cohort(path, settings, [])
    return time.process_time() - start, _peak_mib() - before


def _read_by_pandas(small: Path, path: Path) -> float:
    pd.read_csv(small)
    start = time.process_time()
    pd.read_csv(path)
    return time.process_time() - start


def _apart(read: Callable[[Path, Path], Any], small: Path, path: Path) -> Any:
    """Read in a new process. Memory that another reader has freed is quicker to fill."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(read, small, path).result()


def measure(_folder: Path) -> list[dict[str, Any]]:
    rows: list[dict[str, Any]] = []
    with TemporaryDirectory() as folder:
        small, path = Path(folder, "small.csv"), Path(folder, "table.csv")
        _table(1000).to_csv(small, index=False)
        for factor in (1, 3, 10, 30):
            _table(factor * _ROWS).to_csv(path, index=False)
            rounds = [
                (*_apart(_read, small, path), _apart(_read_by_pandas, small, path))
                for _ in range(3)
            ]
            seconds, memory, plain = np.median(rounds, axis=0).tolist()
            size = {"rows": factor * _ROWS, "file MiB": path.stat().st_size / 2**20}
            rows.append(size | {"seconds": seconds, "added MiB": memory})
            rows[-1]["times pandas"] = seconds / plain
            for name in ("seconds", "added MiB"):
                rows[-1][f"{name}, relative"] = rows[-1][name] / rows[0][name]
    return rows
