"""The stages of an analysis."""

import re

import pytest

from riaft_dist.api.running import run
from riaft_dist.base.configuration import make_settings
from tests.cohorts import ROLES, trial
from tests.fits import fit
from tests.runs import tables

SMALL = ROLES | {"bootstraps": 2, "permutations": 19, "chains": 2, "burn_in": 50, "draws": 50}


@pytest.mark.slow
def test_this_process_and_ray_give_the_same_sensitivity_analysis(store):
    options = {"model": "plain", "trees": 20}
    frame = trial(700, gaps=True)
    for executor in ("ray", "process"):
        where = {"tracking_uri": store, "out": executor, "executor": executor}
        result = run("sensitivity", frame, make_settings(SMALL | options | where))
        assert result.summary["executor"] == executor and result.summary["cpus"]
    assert len(tables("ray")) >= 7 and tables("process") == tables("ray")


def test_imputations_are_added_until_chance_moves_the_averages_little(capsys):
    frame = trial(150)
    frame.loc[:4, "age"] = None
    short = {"model": "plain", "trees": 10, "burn_in": 50, "draws": 8, "chains": 1}
    summary = fit(frame, **short).summary
    assert summary["settings"]["bootstraps"] == 8 < summary["posterior"]["imputations"]
    said = capsys.readouterr().err
    assert "With 8 imputations, chance moves" in said and "resuming" not in said
    fitted = re.findall(r"Effects: (\d+)/\d+ chains, done", said)
    assert sum(map(int, fitted)) == summary["posterior"]["imputations"]  # none of them twice
    assert summary["posterior"]["monte_carlo_error"] <= 0.1

    given = fit(frame, **short, bootstraps=8).summary["posterior"]
    assert given["imputations"] == 8 and given["monte_carlo_error"] > 0.1
