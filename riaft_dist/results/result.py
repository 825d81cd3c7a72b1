"""What an analysis returns."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from riaft_dist.errors import InputError, listing
from riaft_dist.results.details import Details
from riaft_dist.results.text import describe
from riaft_dist.sampler.state import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
    subgroups: pd.DataFrame | None = None
    draws: pd.DataFrame | None = None
    out: Path | str | None = None  # text only for a URI
    cluster_effects: pd.DataFrame | None = None
    heterogeneity: pd.DataFrame | None = None
    sensitivity: pd.DataFrame | None = None
    tipping_points: pd.DataFrame | None = None
    _details: Details = field(default_factory=Details)

    @property
    def selected(self) -> list[str]:
        """The selected variables, most important first."""
        return list(self.summary["selected"])

    @property
    def warnings(self) -> list[str]:
        return list(self.summary["warnings"])

    @property
    def figures(self) -> list[str]:
        """The names that `plot` takes for this result."""
        from riaft_dist.report.figures import available

        return [] if "estimate" in self.summary else list(available(self))

    def plot(self, name: str) -> "Figure":
        """One figure of the report. Its `savefig` writes SVG, PDF or PNG."""
        from riaft_dist.report.figures import draw

        if name not in self.figures:
            raise InputError(f"There is no figure {name!r}. Choose {listing(self.figures, 30)}.")
        return draw(self, name)

    def posterior(self, imputation: int = 0) -> dict[str, Array]:
        """One imputation's traces, each (chains, draws), which is the form that ArviZ takes."""
        if self.draws is None:
            raise InputError("A selection alone has no draws. Use analyze or estimate_effects.")
        rows = self.draws[self.draws.imputation == imputation]
        if rows.empty:
            raise InputError(f"Imputations are numbered from 0 to {self.draws.imputation.max()}.")
        shape = rows.chain.nunique(), -1
        return {name: rows[name].to_numpy(copy=True).reshape(shape) for name in rows.columns[3:]}

    def __repr__(self) -> str:
        return describe(self)
