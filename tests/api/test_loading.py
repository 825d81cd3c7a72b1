"""`load_result` and `riaft report`, on this release's own folders."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from riaft_dist import InputError, load_result, predict
from riaft_dist.cli import main
from riaft_dist.results.tables import TABLES
from tests.cohorts import trial
from tests.runs import client_of


@pytest.fixture
def folder(whole):
    return Path(shutil.copytree(whole.out, "run"))


def test_a_loaded_result_is_the_one_that_was_returned(whole):
    loaded = load_result(whole.out)
    assert (loaded.summary, str(loaded)) == (whole.summary, str(whole))
    assert loaded.figures == whole.figures
    for table in TABLES:
        if (expected := getattr(whole, table.name)) is None:
            assert getattr(loaded, table.name) is None
        else:
            pd.testing.assert_frame_equal(getattr(loaded, table.name), expected, check_exact=True)
    assert predict(loaded, trial(3)).equals(predict(whole, trial(3)))


def test_the_report_is_made_again_byte_for_byte(whole, folder, capsys):
    shutil.rmtree(folder / "figures")
    (folder / "report.html").unlink()
    assert main(["report", "run"]) == 0
    printed = capsys.readouterr()
    assert "new vs placebo" in printed.out and whole.warnings[0] in printed.err
    for path in [whole.out / "report.html", *whole.out.glob("figures/*")]:
        assert (folder / path.relative_to(whole.out)).read_bytes() == path.read_bytes(), path.name

    Path("mine.html").write_text("mine")
    assert main(["report", "run", "--out", "mine.html"]) == 2
    assert main(["report", "run", "--out", "mine.html", "--overwrite"]) == 0
    assert Path("mine.html").read_bytes() == (folder / "report.html").read_bytes()


def test_the_artifacts_of_an_mlflow_run_open_without_the_patients_rows(whole):
    path = client_of(whole).download_artifacts(whole.summary["mlflow_run_id"], "", ".")
    loaded = load_result(path)
    assert loaded.iste is None and loaded.ate.equals(whole.ate)
    assert predict(loaded, trial(3)).equals(predict(whole, trial(3)))


def newer(path):
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format_version": 99}))


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("summary.json", Path.unlink, "no finished run"),
        ("summary.json", lambda path: path.write_text("[1"), "summary.json is damaged"),
        ("summary.json", newer, "format version 99.*Upgrade"),
        ("ate.csv", Path.unlink, "lacks 'ate.csv'"),
        ("ate.csv", lambda path: path.write_text("a;b\n1;2"), "ate.csv is damaged"),
        ("draws.parquet", lambda path: path.write_bytes(b"PAR1"), "draws.parquet is damaged"),
        ("details.json", lambda path: path.write_text("{}"), "details.json is damaged"),
    ],
)
def test_a_folder_that_is_not_whole_is_refused_with_the_cause(folder, name, damage, message):
    damage(folder / name)
    with pytest.raises(InputError, match=message):
        load_result(folder)
