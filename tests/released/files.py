"""Helpers for the tests of what the releases stored."""

import json
import shutil
from pathlib import Path

import pandas as pd

FIRST = "6e9ef79"
SECOND = "84d78ed"
_TEXT = dict.fromkeys(["site", "note"], "str")

# The first release's folders were made by `riaft analyze trial.csv` with these options.
FIRST_OPTIONS = {
    **{"time": "days", "event": "died", "cluster": "site", "treatment": "drug", "horizon": 60},
    **{"bootstraps": 2, "permutations": 19, "chains": 2, "trees": 10, "burn_in": 200, "draws": 20},
}
SECOND_COMMANDS = json.loads((Path(__file__).parent / SECOND / "commands.json").read_text("utf-8"))


def flags(options):
    """The options as words of a command line. A list repeats its flag."""
    words = []
    for name, values in options.items():
        for value in values if isinstance(values, list) else [values]:
            words.append(f"--{name.replace('_', '-')}")
            if value is not True:
                words.append(str(value))
    return words


def copied(folder):
    """A copy of the folder in the test's own, to which the test may write."""
    return Path(shutil.copytree(folder, folder.name))


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder): path.read_bytes() for path in files}


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text("utf-8"))


def read_table(path):
    """A CSV file, without the apostrophe that guards a label from spreadsheets."""
    return pd.read_csv(path, dtype=_TEXT).replace({"'=low": "=low"})


def assert_has_table(found, path):
    """Today's table has the stored one's rows and columns, and perhaps further columns."""
    expected = read_table(path)
    pd.testing.assert_frame_equal(
        found[expected.columns], expected, atol=1e-4, check_dtype=False, obj=path.name
    )
