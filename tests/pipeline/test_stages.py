"""The graph gives the same bytes on either executor."""

import re

import pytest

from riaft_dist import InputError, estimate_effects
from riaft_dist.api.running import run
from riaft_dist.base.configuration import make_settings
from riaft_dist.pipeline import placement
from tests.cohorts import ROLES, planned, trial
from tests.runs import tables

SMALL = ROLES | {"bootstraps": 2, "permutations": 19, "chains": 2, "burn_in": 50, "draws": 50}


@pytest.mark.parametrize(
    ("command", "options"),
    [
        ("analyze", {"random_slopes": True}),
        pytest.param("sensitivity", {"model": "plain", "trees": 20}, marks=pytest.mark.slow),
    ],
)
def test_this_process_and_ray_give_the_same_tables(command, options, store):
    frame = trial(700, gaps=True)
    for executor in ("ray", "process"):
        where = {"tracking_uri": store, "out": executor, "executor": executor}
        result = run(command, frame, make_settings(SMALL | options | where))
        assert result.summary["executor"] == executor and result.summary["cpus"]
    assert len(tables("ray")) >= 7 and tables("process") == tables("ray")


def test_only_brief_work_runs_here_and_never_beside_the_users_own_ray(monkeypatch):
    def here(frame, command, **options):
        plan, cohort, _ = planned(frame, command, **options)
        return placement.runs_here(plan.settings, placement.load_of(plan, cohort))

    monkeypatch.delitem(placement.sys.modules, "ray", raising=False)
    assert here(trial(600), "effects") and not here(trial(600), "effects", executor="ray")
    assert not here(trial(600), "analyze", permutations=1000)
    assert not here(trial(20_000), "effects")
    assert here(trial(20_000), "effects", executor="process")
    with pytest.raises(InputError, match="--executor process uses no cluster"):
        here(trial(600), "effects", executor="process", address="127.0.0.1:1")
    monkeypatch.setenv("RAY_ADDRESS", "127.0.0.1:1")
    assert not here(trial(600), "effects")


def test_imputations_are_added_until_chance_moves_the_averages_little(store, capsys):
    frame = trial(150)
    frame.loc[:4, "age"] = None
    options = ROLES | {"tracking_uri": store, "executor": "process", "model": "plain", "trees": 10}
    short = options | {"burn_in": 50, "draws": 8, "chains": 1}
    summary = estimate_effects(frame, **short).summary
    assert summary["settings"]["bootstraps"] == 8 < summary["posterior"]["imputations"]
    said = capsys.readouterr().err
    assert "With 8 imputations, chance moves" in said and "resuming" not in said
    fitted = re.findall(r"Effects: (\d+)/\d+ chains, done", said)
    assert sum(map(int, fitted)) == summary["posterior"]["imputations"]  # none of them twice
    assert summary["posterior"]["monte_carlo_error"] <= 0.1

    given = estimate_effects(frame, **short, bootstraps=8).summary["posterior"]
    assert given["imputations"] == 8 and given["monte_carlo_error"] > 0.1
