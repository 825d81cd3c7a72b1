"""Long comparisons, run on all cores, whose finished units are kept in a file."""

import argparse
import json
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import pandas as pd

Unit = dict[str, Any]


def add_arguments(parser: argparse.ArgumentParser, replicates: int) -> None:
    parser.add_argument("files", nargs="*", type=Path, metavar="FILE", help="real patients")
    parser.add_argument("--designs", nargs="+", metavar="NAME", help="default: all")
    parser.add_argument("--replicates", type=int, default=replicates, metavar="N")
    parser.add_argument("--seed", type=int, default=1, metavar="N")
    parser.add_argument("--workers", type=int, metavar="N", help="default: one for each core")
    parser.add_argument("--out", type=Path, default=Path("benchmark-results"), metavar="DIR")


def kept_results(
    work: Callable[..., list[Unit]], units: Sequence[Unit], options: argparse.Namespace, name: str
) -> pd.DataFrame:
    """Call `work` with each unit that is not yet in the file, and give the rows of all units."""
    options.out.mkdir(parents=True, exist_ok=True)
    path, found = options.out / f"{name}-{options.seed}.jsonl", {}
    for line in path.read_text().splitlines() if path.exists() else ():
        unit, rows = json.loads(line)
        found[str(unit)] = rows
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    with ProcessPoolExecutor(options.workers, get_context("spawn")) as pool:
        calls = [(unit, pool.submit(work, **unit)) for unit in units if str(unit) not in found]
        try:
            for unit, call in calls:
                found[str(unit)] = call.result()
                with path.open("a") as file:
                    print(json.dumps([unit, found[str(unit)]]), file=file)
        finally:
            pool.shutdown(cancel_futures=True)
    return pd.DataFrame([unit | row for unit in units for row in found[str(unit)]])
