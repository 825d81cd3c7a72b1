"""What an analysis returns."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from riaft_dist.results.text import describe


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """The tables are those of the result files; one is None where its stage did not run.

    Printing a result gives the same closing summary as the command line.
    """

    summary: dict[str, Any]
    selection: pd.DataFrame | None = None
    ate: pd.DataFrame | None = None
    iste: pd.DataFrame | None = None
    clusters: pd.DataFrame | None = None
    out: Path | None = None

    @property
    def selected(self) -> list[str]:
        """The selected variables, most important first."""
        return list(self.summary["selected"])

    @property
    def warnings(self) -> list[str]:
        return list(self.summary["warnings"])

    def __repr__(self) -> str:
        return describe(self)
