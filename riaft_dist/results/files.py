"""The result files. docs/results.md describes the format."""

import json
import re
import tempfile
from collections.abc import Mapping
from pathlib import Path

from riaft_dist.errors import InputError, listing
from riaft_dist.export import table_bytes
from riaft_dist.results.result import Result

FORMAT_VERSION = 1
SUMMARY = "summary.json"
PATIENT_LEVEL = "iste.parquet"
_TABLES = (
    "selection.csv",
    "ate.csv",
    "subgroups.csv",
    "clusters.csv",
    "draws.parquet",
    PATIENT_LEVEL,
)
_FIGURE = re.compile(
    r"(kaplan_meier|importance|frequency|(individual_)?effects|subgroups_\d+"
    r"|clusters|fit|overlap|traces)\.svg"
)


def result_files(result: Result) -> dict[str, bytes]:
    """The tables, the model and the summary, by name."""
    from riaft_dist.prediction.model import MODEL_FILE, model_bytes

    tables = {Path(name): getattr(result, Path(name).stem) for name in _TABLES}
    files = {path.name: table_bytes(t, path.suffix) for path, t in tables.items() if t is not None}
    if result._details.model:
        files[MODEL_FILE] = model_bytes(result._details.model)
    text = json.dumps(result.summary, indent=2, ensure_ascii=False, allow_nan=False)
    return files | {SUMMARY: f"{text}\n".encode()}


def _present(folder: Path) -> list[str]:
    """Those of the folder's files that a run could have written. The summary is first."""
    names = [
        name for name in (SUMMARY, *_TABLES, "model.npz", "report.html") if (folder / name).exists()
    ]
    figures = sorted(path.name for path in folder.glob("figures/*.svg"))
    return names + [f"figures/{name}" for name in figures if _FIGURE.fullmatch(name)]


def claim_folder(folder: Path, run_key: str, overwrite: bool) -> None:
    """Make the folder. Refuse it if it cannot be written, or holds the results of another run."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(
            f"Cannot write results to {folder}: {error.strerror}. Give another --out."
        ) from None
    present = _present(folder)
    if present and not overwrite and _stored_key(folder) != run_key:
        raise InputError(
            f"{folder} holds results from other data or settings ({listing(present, 4)}). "
            "Give another --out, or add --overwrite to replace them."
        )


def _stored_key(folder: Path) -> object:
    try:
        return json.loads((folder / SUMMARY).read_bytes())["run_key"]
    except (OSError, ValueError, KeyError, TypeError):
        return None


def write_results(files: Mapping[str, bytes], folder: Path) -> None:
    """Nothing in the folder changes until every file is written, and no older result stays."""
    names = sorted(files, key=lambda name: name == SUMMARY)  # it vouches for the rest
    with tempfile.TemporaryDirectory(prefix=".writing-", dir=folder) as scratch:
        for number, name in enumerate(names):
            Path(scratch, str(number)).write_bytes(files[name])
        for name in _present(folder):
            (folder / name).unlink()
        for number, name in enumerate(names):
            (folder / name).parent.mkdir(exist_ok=True)
            Path(scratch, str(number)).replace(folder / name)
