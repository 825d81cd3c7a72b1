"""`python -m benchmarks [PART ...]`: run the parts, then print the report and draw the plot."""

import argparse
import json
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from multiprocessing import get_context
from pathlib import Path

from benchmarks.parts import PARTS, STUDIES


def _measure(part: str, folder: Path) -> None:
    module, function, _ = PARTS[part]
    rows = getattr(import_module(f"benchmarks.{module}"), function)(folder)
    (folder / f"{part}.json").write_text(json.dumps(rows, indent=1))


def _run_apart(part: str, folder: Path) -> None:
    """In a new process, which inherits the pinning before any library counts the cores."""
    pin = PARTS[part][2] and hasattr(os, "sched_setaffinity")
    cores = os.sched_getaffinity(0) if pin else set()
    if pin:
        os.sched_setaffinity(0, {max(cores)})
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        pool.submit(_measure, part, folder).result()
    if pin:
        os.sched_setaffinity(0, cores)


def _report(folder: Path) -> str:
    import pandas as pd

    from benchmarks import report

    files = {part: path for part in PARTS if (path := folder / f"{part}.json").exists()}
    tables = {part: pd.DataFrame(json.loads(path.read_text())) for part, path in files.items()}
    if {"sweeps", "accuracy"} <= set(tables):
        report.plot(tables, folder / "performance.png")
    sections = {"targets": report.targets(tables)} | tables
    parts = (f"## {name}\n\n{report.markdown(table)}" for name, table in sections.items())
    return "\n\n".join([f"# {report.machine()}", *parts])


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--out", type=Path, default=Path("benchmark-results"), metavar="DIR")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}; choose from {', '.join(PARTS)}")
    parts = set(options.parts or set(PARTS) - STUDIES)
    if "shares" in parts and not (options.out / "runs.json").exists():
        parts.add("runs")
    options.out.mkdir(parents=True, exist_ok=True)
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    for part in filter(parts.__contains__, PARTS):
        print(f"Measuring {part}", file=sys.stderr)
        _run_apart(part, options.out)
    text = _report(options.out)
    (options.out / "report.md").write_text(text + "\n", encoding="utf-8")
    print(text)
