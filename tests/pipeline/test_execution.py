from pathlib import Path

import pytest

from riaft_dist.base.storage.checkpoints import Checkpoints
from riaft_dist.cli import main
from tests.cohorts import trial

SELECT = ["select", "trial.csv", "--time", "days", "--event", "died", "--executor", "process"]
BRIEF = ["--permutations", "19", "--trees", "5", "--draws", "20"]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.glob("checkpoints/*")}


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        (["--null", "outcome"], "--null was outcome"),
        (["--bootstraps", "100"], "--bootstraps was 100"),
    ],
)
def test_a_run_leaves_the_checkpoints_of_another_alone(flags, named, store, monkeypatch, capsys):
    def interrupt(checkpoints, name, arrays):
        add(checkpoints, name, arrays)
        raise KeyboardInterrupt

    frame = trial(100)[["days", "died", "age", "sex"]]
    frame.loc[0, "age"] = None
    frame.to_csv("trial.csv", index=False)
    command = [*SELECT, *BRIEF, "--tracking-uri", store]
    add = Checkpoints.add
    with monkeypatch.context() as patch:
        patch.setattr(Checkpoints, "add", interrupt)
        assert main([*command, *flags]) == 1
    (begun,) = Path("riaft-results").iterdir()
    saved = contents(begun)
    assert saved

    assert main(command) == 0
    assert contents(begun) == saved and len(list(Path("riaft-results").iterdir())) == 2
    assert main([*command, "--out", str(begun)]) == 2
    assert contents(begun) == saved and named in capsys.readouterr().err
