"""A finished analysis as plain data. The report, the files and `Result` are all made from it."""

from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from riaft_dist.prediction.model import Model
from riaft_dist.results.details import Details
from riaft_dist.results.summary import AnalysisSummary


@dataclass
class Findings:
    summary: AnalysisSummary
    tables: dict[str, pd.DataFrame]  # by the stem of the file's name
    details: Details
    model: Model | None = None
    out: Path | str | None = None  # text only for a URI
    # As SVG, by name. They stand in for figures whose data the folder does not hold.
    stored_figures: dict[str, bytes] = field(default_factory=dict)
