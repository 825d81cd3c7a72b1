"""What is known of each result table, and the runs that have it."""

from collections.abc import Callable
from pathlib import PurePath
from typing import NamedTuple

import pandas as pd

from riaft_dist.results.fitted import Fitted
from riaft_dist.results.summary import AnalysisSummary

PAIR = ("treatment", "reference")


class Table(NamedTuple):
    file: str  # ends in .csv or .parquet
    make: Callable[[Fitted], pd.DataFrame]
    applies: Callable[[AnalysisSummary], bool]  # judged before the run, from its settings
    text_columns: tuple[str, ...] = ()  # read back from CSV as text, whatever they look like
    patient_level: bool = False  # such a table goes to MLflow only if that is asked for

    @property
    def name(self) -> str:
        """The table's attribute on a `Result`."""
        return PurePath(self.file).stem


def with_selection(summary: AnalysisSummary) -> bool:
    return "selection" in summary.fits


def with_effects(summary: AnalysisSummary) -> bool:
    return "effects" in summary.fits


def with_correction(summary: AnalysisSummary) -> bool:
    return with_effects(summary) and summary.settings.model == "flexible"


def with_slopes(summary: AnalysisSummary) -> bool:
    return summary.settings.random_slopes


def with_sensitivity(summary: AnalysisSummary) -> bool:
    return summary.command == "sensitivity"
