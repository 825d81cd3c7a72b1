"""The result files. docs/results.md describes the format."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from riaft_dist.errors import InputError, listing
from riaft_dist.export import table_bytes
from riaft_dist.prediction.model import MODEL_FILE, model_bytes
from riaft_dist.results.result import Result
from riaft_dist.storage.places import Place

FORMAT_VERSION = 1
SUMMARY = "summary.json"
_UNFINISHED = ".riaft-unfinished"
PATIENT_LEVEL = "iste.parquet"
_TABLES = (
    "selection.csv",
    "ate.csv",
    "subgroups.csv",
    "clusters.csv",
    "draws.parquet",
    PATIENT_LEVEL,
)
_ANALYSIS = (*_TABLES, MODEL_FILE, "report.html")
_SLOPES = ("cluster_effects.csv", "heterogeneity.csv")
_SENSITIVITY = ("sensitivity.csv", "tipping_points.csv")
_OWN = {
    "sensitivity": (*_ANALYSIS, *_SENSITIVITY),
    "study": ("study.csv", "replicates.csv", "selections.csv", "pi.csv", "subclasses.csv"),
    "validate": ("validation.csv", "folds.csv"),
}
_FIGURE = re.compile(
    r"(kaplan_meier|importance|frequency|(individual_|cluster_)?effects|subgroups_\d+"
    r"|clusters|fit|overlap|traces|sensitivity|concordance|study_\w+)\.svg"
)


def result_files(result: Result) -> dict[str, bytes]:
    """The tables and the model, by name."""
    paths = map(Path, (*_TABLES, *_SLOPES, *_SENSITIVITY))
    tables = {path: getattr(result, path.stem) for path in paths}
    files = {path.name: table_bytes(t, path.suffix) for path, t in tables.items() if t is not None}
    if result._details.model:
        files[MODEL_FILE] = model_bytes(result._details.model)
    return files


def summary_file(summary: Mapping[str, Any]) -> dict[str, bytes]:
    text = json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False)
    return {SUMMARY: f"{text}\n".encode()}


def present(folder: Place, summary: Mapping[str, Any] | None = None) -> list[str]:
    """The files that such a run, or the folder's last one, could have written; the summary first.

    Other commands' names are not among them: a user's data may well be called study.csv.
    """
    runs = filter(None, [summary, _stored(folder)])
    names = dict.fromkeys([SUMMARY, *(name for run in runs for name in _own(run))])
    there = folder.names()
    figures = filter(_FIGURE.fullmatch, (folder / "figures").names())
    return [name for name in names if name in there] + [f"figures/{name}" for name in figures]


def _own(summary: Mapping[str, Any]) -> tuple[str, ...]:
    names = _OWN.get(str(summary.get("command")).split(" ")[0], _ANALYSIS)
    settings = summary.get("settings")
    return names + _SLOPES * (isinstance(settings, dict) and bool(settings.get("random_slopes")))


def check_folder(folder: Place, summary: Mapping[str, Any], overwrite: bool) -> None:
    """Refuse a folder that holds the results of another run."""
    found = present(folder, summary)
    if found and not overwrite and stored_key(folder) != summary["run_key"]:
        raise InputError(
            f"{folder} holds results from other data or settings ({listing(found, 4)}). "
            "Give another --out, or add --overwrite to replace them."
        )


def stored_key(folder: Place) -> object:
    return _stored(folder).get("run_key")


def _stored(folder: Place) -> dict[str, Any]:
    """The summary; or, where a run was stopped amid its writing, its copy in the marker."""
    for name in (SUMMARY, _UNFINISHED):
        with suppress(OSError, ValueError, TypeError):
            return dict(json.loads((folder / name).read()))
    return {}


def write_results(files: Mapping[str, bytes], folder: Place, summary: Mapping[str, Any]) -> None:
    """No older result stays. The summary vouches for the rest, so it goes first and comes last."""
    rest = {name: content for name, content in files.items() if name != SUMMARY}
    ordered = {_UNFINISHED: files[SUMMARY], **rest, SUMMARY: files[SUMMARY]}
    folder.write(ordered, outdated=present(folder, summary))
    (folder / _UNFINISHED).remove()
