import csv
from pathlib import Path

import pandas as pd
import pytest

from riaft_dist import InputError, Result
from riaft_dist.errors import without_credentials
from riaft_dist.results.files import check_folder, result_files, summary_file, write_results
from riaft_dist.storage.places import LocalPlace

OUT = Path("out")
PLACE = LocalPlace(OUT)


def run(key):
    return {"run_key": key, "command": "select"}


def store(key, **tables):
    OUT.mkdir(exist_ok=True)
    write_results(result_files(Result({}, **tables)) | summary_file(run(key)), PLACE, run(key))


def test_another_runs_results_are_kept_unless_asked():
    store("first", selection=pd.DataFrame({"variable": ["age"]}))
    (OUT / "study.csv").write_text("mine")
    check_folder(PLACE, run("first"), overwrite=False)
    with pytest.raises(InputError, match="--overwrite"):
        check_folder(PLACE, run("second"), overwrite=False)
    check_folder(PLACE, run("second"), overwrite=True)
    store("second", ate=pd.DataFrame({"estimate": [1]}))
    assert {path.name for path in OUT.iterdir()} == {"ate.csv", "summary.json", "study.csv"}


@pytest.mark.parametrize("name", ["ate.csv", "summary.json"])
def test_files_of_unknown_origin_are_kept(name):
    OUT.mkdir()
    (OUT / name).write_text("[")
    with pytest.raises(InputError, match=name):
        check_folder(PLACE, run("key"), overwrite=False)


def test_a_failed_write_leaves_the_older_results_whole():
    store("first", ate=pd.DataFrame({"estimate": [1]}))
    before = {path: path.read_bytes() for path in OUT.iterdir()}
    with pytest.raises(TypeError):
        write_results(
            {"ate.csv": b"new", "clusters.csv": None, "summary.json": b""}, PLACE, run("second")
        )
    assert {path: path.read_bytes() for path in OUT.iterdir()} == before


def test_a_run_stopped_amid_its_files_may_come_back_to_them(monkeypatch):
    replace = Path.replace

    def stop_at_summary(source, target):
        return 1 / 0 if target.name == "summary.json" else replace(source, target)

    monkeypatch.setattr(Path, "replace", stop_at_summary)
    with pytest.raises(ZeroDivisionError):
        store("first", ate=pd.DataFrame({"estimate": [1]}))
    check_folder(PLACE, run("first"), overwrite=False)
    with pytest.raises(InputError, match=r"ate\.csv"):
        check_folder(PLACE, run("second"), overwrite=False)


def test_labels_never_become_formulas():
    labels = ["=1+1", "@x", "+A1", "-2+3", "-1", "+", 'a,"b"\nc', "Lev+5FU", "größe"]
    store("key", selection=pd.DataFrame({"variable": labels, "importance": -0.5}))
    with (OUT / "selection.csv").open(newline="", encoding="utf-8") as file:
        _, *rows = csv.reader(file)
    assert rows == [[f"'{label}" if i < 4 else label, "-0.5"] for i, label in enumerate(labels)]


def test_credentials_are_left_out():
    assert without_credentials("at mysql://me:p@ss@db:1/x") == "at mysql://db:1/x"
