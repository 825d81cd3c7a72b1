"""The result files. docs/results.md describes the format."""

import json
import re
import tempfile
from collections.abc import Collection
from pathlib import Path

import pandas as pd

from riaft_dist.errors import InputError, listing
from riaft_dist.results.result import Result

FORMAT_VERSION = 1
SUMMARY = "summary.json"
PATIENT_LEVEL = "iste.parquet"
FILES = ("selection.csv", "ate.csv", "clusters.csv", PATIENT_LEVEL, SUMMARY)

# What a spreadsheet would run as a formula. A plain signed number is none.
_FORMULA = re.compile(r"(?![-+]\d+(\.\d+)?$)[-+=@\t\r].", re.DOTALL)


def claim_folder(folder: Path, run_key: str, overwrite: bool) -> None:
    """Make the folder. Refuse it if it cannot be written, or holds the results of another run."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(
            f"Cannot write results to {folder}: {error.strerror}. Give another --out."
        ) from None
    present = [name for name in FILES if (folder / name).exists()]
    if present and not overwrite and _stored_key(folder) != run_key:
        raise InputError(
            f"{folder} holds results from other data or settings ({listing(present)}). "
            "Give another --out, or add --overwrite to replace them."
        )


def _stored_key(folder: Path) -> object:
    try:
        return json.loads((folder / SUMMARY).read_bytes())["run_key"]
    except (OSError, ValueError, KeyError, TypeError):
        return None


def write_results(result: Result, folder: Path, names: Collection[str] = FILES) -> None:
    """Nothing in the folder changes until every file is written, and no older table stays."""
    with tempfile.TemporaryDirectory(prefix=".writing-", dir=folder) as scratch:
        staged = [name for name in FILES if name in names and _write(result, Path(scratch, name))]
        (folder / SUMMARY).unlink(missing_ok=True)  # it vouches for the tables, so it comes last
        for name in FILES:
            if name in staged:
                Path(scratch, name).replace(folder / name)
            else:
                (folder / name).unlink(missing_ok=True)


def _write(result: Result, path: Path) -> bool:
    content = getattr(result, path.stem)
    if content is None:
        return False
    if path.name == SUMMARY:
        text = json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False)
        path.write_text(text + "\n", encoding="utf-8")
    elif path.suffix == ".csv":
        _guarded(content).to_csv(path, index=False, lineterminator="\n")
    else:
        with path.open("wb") as file:
            content.to_parquet(file, index=False)
    return True


def _guarded(table: pd.DataFrame) -> pd.DataFrame:
    """An apostrophe before a label that looks like a formula keeps it text."""
    return table.map(
        lambda cell: f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell
    )
