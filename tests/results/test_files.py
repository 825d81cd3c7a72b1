import csv
from pathlib import Path

import pandas as pd
import pytest

from riaft_dist import InputError, Result
from riaft_dist.results.files import claim_folder, result_files, write_results
from riaft_dist.results.summary import without_credentials

OUT = Path("out")


def store(key, **tables):
    OUT.mkdir(exist_ok=True)
    write_results(result_files(Result({"run_key": key}, **tables)), OUT)


def test_another_runs_results_are_kept_unless_asked():
    store("first", selection=pd.DataFrame({"variable": ["age"]}))
    (OUT / "notes.txt").write_text("mine")
    claim_folder(OUT, "first", overwrite=False)
    with pytest.raises(InputError, match="--overwrite"):
        claim_folder(OUT, "second", overwrite=False)
    claim_folder(OUT, "second", overwrite=True)
    store("second", ate=pd.DataFrame({"estimate": [1]}))
    assert {path.name for path in OUT.iterdir()} == {"ate.csv", "summary.json", "notes.txt"}


@pytest.mark.parametrize("name", ["ate.csv", "summary.json"])
def test_files_of_unknown_origin_are_kept(name):
    OUT.mkdir()
    (OUT / name).write_text("[")
    with pytest.raises(InputError, match=name):
        claim_folder(OUT, "key", overwrite=False)


def test_a_file_is_no_folder():
    OUT.touch()
    with pytest.raises(InputError, match="Cannot write results"):
        claim_folder(OUT, "key", overwrite=True)


def test_a_failed_write_leaves_the_older_results_whole():
    store("first", ate=pd.DataFrame({"estimate": [1]}))
    before = {path: path.read_bytes() for path in OUT.iterdir()}
    with pytest.raises(TypeError):
        write_results({"ate.csv": b"new", "summary.json": None}, OUT)
    assert {path: path.read_bytes() for path in OUT.iterdir()} == before


def test_labels_never_become_formulas():
    labels = ["=1+1", "@x", "+A1", "-2+3", "-1", "+", 'a,"b"\nc', "Lev+5FU", "größe"]
    store("key", selection=pd.DataFrame({"variable": labels, "importance": -0.5}))
    with (OUT / "selection.csv").open(newline="", encoding="utf-8") as file:
        _, *rows = csv.reader(file)
    assert rows == [[f"'{label}" if i < 4 else label, "-0.5"] for i, label in enumerate(labels)]


def test_credentials_are_left_out():
    assert without_credentials("at mysql://me:p@ss@db:1/x") == "at mysql://db:1/x"
