"""The benchmarks' tables, the targets that follow from them, and the plot."""

import platform
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.parts import PARTS
from riaft_dist.sampler.vector import host_form

Tables = dict[str, pd.DataFrame]

_MOST_SECONDS = (  # part, run and target, on the two cores that docs/performance.md describes
    ("small-runs", "colon", 17),
    ("small-runs", "lung", 29),
    ("small-runs", "compiling", 16),
    ("full-selection", "the full selection", 165),
    ("stroke-trial", "ist", 560),
    ("many-rows", "200,000 rows", 113),
)


class _NotRunError(Exception):
    """A target's benchmark was not among the parts that ran."""


def machine() -> str:
    name = platform.processor() or platform.machine()
    with suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        name = next(line for line in lines if line.startswith("model name")).split(": ")[1]
    return f"{name}, {'with' if host_form() == 'select' else 'without'} AVX-512"


def markdown(table: pd.DataFrame) -> str:
    def cell(value: Any) -> str:
        if isinstance(value, float):
            return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
        return str(value)

    names = [name for name in table if not name.startswith("_")]
    rows = [names, ["---"] * len(names), *table[names].astype(object).to_numpy()]
    return "\n".join("| " + " | ".join(map(cell, row)) + " |" for row in rows)


def targets(tables: Tables) -> pd.DataFrame:
    """Judge the targets whose benchmarks have run. One that names no measurement is an error."""

    def pick(part: str, column: str, *key: Any) -> float:
        if part not in PARTS:
            raise LookupError(f"A target needs the part {part!r}, and there is none.")
        if part not in tables:
            raise _NotRunError
        table = tables[part]
        try:
            return float(table.set_index(list(table)[: len(key)])[column].sort_index().loc[*key])
        except KeyError:
            raise LookupError(
                f"A target needs {column!r} of {key}, but {part!r} lacks it."
            ) from None

    def ratio(part: str, column: str, above: tuple[Any, ...], below: tuple[Any, ...]) -> float:
        return pick(part, column, *above) / pick(part, column, *below)

    def rmse(trees: int) -> float:
        peers = (pick("accuracy", "RMSE", trees, peer) for peer in ("bartz", "stochtree"))
        return pick("accuracy", "RMSE", trees, "riaft-dist") / min(peers)

    rows = []

    def add(
        what: str, sign: str, limit: float, function: Callable[..., float], *given: Any
    ) -> None:
        with suppress(_NotRunError):
            value = function(*given)
            met = value >= limit if sign == "≥" else value <= limit
            rows.append([what, f"{sign} {limit:g}", value, "met" if met else "missed"])

    speeds = (25, 30, 40) if host_form() == "select" else (16, 20, 28)
    for trees, speed in zip((20, 50, 200), speeds, strict=True):
        what = f"sweeps per second over bartz's, {trees} trees"
        add(what, "≥", speed, pick, "sweeps", "times ours", trees, "bartz")
    for trees in (20, 50, 200):
        add(f"test RMSE over the better peer's, {trees} trees", "≤", 1.03, rmse, trees)
    workers = "runs", "seconds", ("select, one worker",), ("select",)
    add("two workers against one", "≥", 1.8, ratio, *workers)
    inside = ("imputation", "chains", "tests", "predictive set")
    what = "% of a run outside imputation, chains and tests"
    add(what, "≤", 10, lambda: 100 - sum(pick("shares", "%", work) for work in inside))
    add("a sweep at 100 times the rows", "≤", 130, pick, "growth", "relative", "rows", 200_000)
    add("reading 35 MiB, over pandas", "≤", 5, pick, "reading", "times pandas", 583_050)
    for run, most in (("594 patients", 2.5), ("a second call", 1)):
        add(f"{run}, over grf's time", "≤", most, pick, "small-runs", "times grf's", run)
    for part, run, most in _MOST_SECONDS:
        add(f"{run}, seconds", "≤", most, pick, part, "seconds", run)
    for command in ("select", "effects"):
        memory = "runs", "driver MiB", (command,), (f"{command}, B = 10",)
        add(f"driver's memory, B = 100 over B = 10, {command}", "≤", 1.3, ratio, *memory)
    add("seconds for the default selection", "≤", 300, pick, "runs", "seconds", "select")
    add("seconds for the paper preset", "≤", 600, pick, "runs", "seconds", "select, paper preset")
    for run in ("200,000 rows", "1,000 predictors"):
        add(f"a worker's MiB, {run}", "≤", round(2e9 / 2**20), pick, "large", "worker MiB", run)
    for measure, least in (("concordance", 0.685), ("skill", 0.168)):
        add(
            f"mean {measure} of the flexible model",
            "≥",
            least,
            pick,
            "prediction",
            measure,
            "flexible",
        )
    return pd.DataFrame(rows, columns=["what", "target", "measured", "verdict"])


def plot(tables: Tables, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.4), layout="constrained")
    panels = {
        "sweeps": ("µs per sweep", "Time per sweep, paper's design (lower is better)"),
        "accuracy": ("ESS per second", "Effective draws, Friedman (higher is better)"),
    }
    for axes, (part, (column, title)) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        for (name, line), marker in zip(
            tables[part].groupby("sampler", sort=False), "os^", strict=False
        ):
            axes.loglog(line.trees, line[column], marker=marker, label=name)
        axes.set(xlabel="trees", ylabel=column, title=title)
        axes.set_xticks([20, 50, 200], ["20", "50", "200"])
        axes.set_xticks([], minor=True)
        axes.yaxis.set_major_formatter("{x:,g}")
        axes.grid(alpha=0.3)
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
    figure.savefig(path, dpi=110)
