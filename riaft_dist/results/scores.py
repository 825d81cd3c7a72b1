"""What a study or a validation returns."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from riaft_dist.errors import counted
from riaft_dist.export import table_bytes
from riaft_dist.results.text import closing, describe_estimate
from riaft_dist.storage.places import as_given

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from riaft_dist.execution import Execution


@dataclass(frozen=True, repr=False, eq=False)
class Scores:
    """`table` is study.csv or validation.csv, and `replicates` has the values that it averages.

    Both are None after a dry run. Printing gives the same summary as the command line.
    """

    summary: dict[str, Any]
    table: pd.DataFrame | None = None
    replicates: pd.DataFrame | None = None
    out: Path | str | None = None
    _text: str = ""
    _files: dict[str, bytes] = field(default_factory=dict)

    def __repr__(self) -> str:
        if "estimate" in self.summary:
            return "\n".join(describe_estimate(self.summary))
        return "\n".join([self._text, "", *closing(self.summary, self.out)])


def publish(
    execution: "Execution",
    tables: Mapping[str, pd.DataFrame],
    figures: Iterable[tuple[str, "Figure"]],
    text: str,
) -> Scores:
    """Write and log the tables, whose first two are those of `Scores`, and the figures."""
    from riaft_dist.report.figures import as_svg, styled

    files = {f"{name}.csv": table_bytes(table, ".csv") for name, table in tables.items()}
    try:
        with execution.timings.measure("report"), styled():
            files |= {f"figures/{name}.svg": as_svg(figure) for name, figure in figures}
    finally:  # should a figure fail, the tables are still written
        execution.write(files)
    execution.log(files)
    table, replicates, *_ = tables.values()
    out = as_given(execution.out) if execution.out else None
    return Scores(execution.summary, table, replicates, out, text, files)


def report_failures(records: Iterable[Mapping[str, Any]], warnings: list[str]) -> None:
    failures = Counter((r["method"], reason) for r in records for reason in r.get("failures", ()))
    for (method, reason), count in failures.items():
        warnings.append(f"{counted(count, 'fit')} of {method} failed and gave no value: {reason}.")


def with_error(value: float, error: float, digits: int = 3) -> str:
    if pd.isna(value):
        return "-"
    return f"{value:.{digits}f}" + ("" if pd.isna(error) else f" ({error:.{digits}f})")
