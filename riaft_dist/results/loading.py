"""Reads a finished run back from its folder, in any format that was ever released."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import PurePath

import pandas as pd

from riaft_dist.base.errors import InputError, cause, listing
from riaft_dist.base.export import parse_table
from riaft_dist.base.storage.places import Place, as_given
from riaft_dist.prediction.model_file import MODEL_FILE, load_model
from riaft_dist.results import format_1
from riaft_dist.results.details import DETAILS_FILE, Details, parse_details
from riaft_dist.results.files import (
    FIGURES_FOLDER,
    REPORT_FILE,
    SUMMARY_FILE,
    files_of,
)
from riaft_dist.results.findings import Findings
from riaft_dist.results.summary import (
    FORMAT_VERSION,
    AnalysisSummary,
    StudySummary,
    parse_summary,
)
from riaft_dist.results.tables import SCORE_TABLES, TABLES, tables_of

_LOGGED_MODEL = f"model/data/{MODEL_FILE}"  # where it is among an MLflow run's artifacts


def read_folder(folder: Place) -> tuple[AnalysisSummary | StudySummary, dict[str, bytes]]:
    """Read the summary, and the contents of the run's other files by name."""
    try:
        if not (folder / SUMMARY_FILE).is_file():
            raise InputError(_not_finished(folder))
        with _parsing(folder, SUMMARY_FILE):
            stored = json.loads((folder / SUMMARY_FILE).read())
            if (version := stored["format_version"]) > FORMAT_VERSION:
                raise InputError(f"{folder} has format version {version}. Upgrade riaft-dist.")
            summary = parse_summary(stored)
        names = [name for name in files_of(summary, folder) if name != SUMMARY_FILE]
        return summary, {name: (folder / name).read() for name in names}
    except OSError as error:
        raise InputError(f"Cannot read {folder}: {cause(error)}.") from None


def parse_findings(folder: Place, summary: AnalysisSummary, files: Mapping[str, bytes]) -> Findings:
    """Make an analysis's findings from its files. The patients' own rows may have been removed."""
    expected = [table.file for table in tables_of(summary) if not table.patient_level]
    if summary.format_version == 1:
        expected = format_1.own_files(summary, expected)
    else:
        expected = [name for name in [*expected, DETAILS_FILE] if name in summary.files]
    _check_whole(folder, expected, files)
    tables = {
        table.name: _table(folder, summary, table.file, files, table.text_columns)
        for table in TABLES
        if table.file in files
    }
    findings = Findings(summary, tables, _details(folder, summary, files), out=as_given(folder))
    for name, content in files.items():
        if name.startswith(f"{FIGURES_FOLDER}/"):
            findings.stored_figures[PurePath(name).stem] = content
    if MODEL_FILE in files:
        findings.model = load_model(folder)
    elif (folder / _LOGGED_MODEL).is_file():
        findings.model = load_model(folder / _LOGGED_MODEL)
    return findings


def parse_scores(
    folder: Place, summary: AnalysisSummary | StudySummary, files: Mapping[str, bytes]
) -> dict[str, pd.DataFrame]:
    """Make the tables of a study or a validation from its files."""
    tables = SCORE_TABLES[summary.command]
    _check_whole(folder, [f"{name}.csv" for name in tables], files)
    return {name: _table(folder, summary, f"{name}.csv", files, tables[name]) for name in tables}


def _table(
    folder: Place,
    summary: AnalysisSummary | StudySummary,
    name: str,
    files: Mapping[str, bytes],
    text_columns: tuple[str, ...],
) -> pd.DataFrame:
    labels = [*summary.arms, *summary.covariates] if isinstance(summary, AnalysisSummary) else []
    with _parsing(folder, name):
        return parse_table(files[name], PurePath(name).suffix, text_columns, labels)


def _details(folder: Place, summary: AnalysisSummary, files: Mapping[str, bytes]) -> Details:
    if DETAILS_FILE not in files:
        page = files.get(REPORT_FILE, b"").decode(errors="replace")
        return format_1.details_from_report(summary, page)
    with _parsing(folder, DETAILS_FILE):
        return parse_details(files[DETAILS_FILE])


def _check_whole(folder: Place, expected: list[str], files: Mapping[str, bytes]) -> None:
    if absent := [name for name in expected if name not in files]:
        raise InputError(
            f"{folder} lacks {listing(absent)}. Copy the whole folder again, or repeat the run."
        )


def _not_finished(folder: Place) -> str:
    if not folder.is_file() and "checkpoints" in folder.names():
        return f"{folder} holds no finished run. The command that began it finishes it."
    return f"{folder} holds no finished run: it needs its {SUMMARY_FILE}."


@contextmanager
def _parsing(folder: Place, name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(
            f"{folder / name} is damaged, or was not written by riaft-dist "
            f"({type(error).__name__}). Copy it again, or repeat the run."
        ) from None
