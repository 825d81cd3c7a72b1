import json

from riaft_dist.cli import main
from tests.cohorts import trial

FRAME = trial(80, gaps=True).assign(patient=[f"P{i}" for i in range(80)])
ROLES = ["--time", "Days", "--event", "died", "--cluster", "site"]


def inspected(capsys, *options, frame=FRAME):
    frame.to_csv("a.csv", index=False, sep=";", decimal=",")
    assert main(["inspect", "a.csv", *options]) == 0
    return capsys.readouterr()


def test_json_has_the_counts_and_every_column(capsys):
    frame = FRAME.assign(days=FRAME.days.mask(FRAME.index == 0))
    found, used = json.loads(inspected(capsys, *ROLES, "--json", frame=frame).out), FRAME[1:]
    counts = [found[key] for key in ("rows_read", "rows_used", "events", "clusters")]
    assert counts == [80, 79, used.died.sum(), 4] and len(found["warnings"]) == 3
    columns = {column.pop("name"): column for column in found["columns"]}
    assert list(columns) == list(FRAME) and columns["patient"]["role"] == "unused"
    assert (columns["days"]["role"], columns["days"]["missing"]) == ("time", 1)
    assert columns["age"]["missing"] == used.age.isna().sum()
    assert columns["age"]["summary"]["median"] == used.age.median()
    assert columns["sex"]["summary"]["counts"] == used.sex.value_counts().to_dict()


def test_the_reading_is_printed(capsys):
    printed = inspected(capsys, *ROLES)
    assert "semicolons, and decimal commas in 'days', 'age', 'noise'" in printed.out
    assert f"'1' ({FRAME.died.sum()} rows) is the event" in printed.out
    assert "free text: left out ('patient')" in printed.err


def test_without_an_outcome_the_columns_are_shown_with_their_problems(capsys):
    printed = inspected(capsys, frame=FRAME.assign(crp=["<5", *range(79)]))
    assert "80 rows" in printed.out and "'crp' should hold finite numbers" in printed.err
