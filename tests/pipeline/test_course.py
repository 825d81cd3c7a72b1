"""The graph gives the same bytes on either executor."""

import pytest

from riaft_dist.api.running import prepare, run
from riaft_dist.base.configuration import make_settings
from riaft_dist.base.timing import Timings
from riaft_dist.pipeline.context import in_this_process
from riaft_dist.pipeline.course import run_plan
from riaft_dist.results.assembly import assemble, describe_data
from riaft_dist.results.files import result_files
from tests.cohorts import ROLES, trial
from tests.runs import tables

SMALL = ROLES | {"bootstraps": 2, "permutations": 19, "chains": 2, "burn_in": 50, "draws": 50}


@pytest.mark.parametrize(
    ("command", "options"),
    [("analyze", {"random_slopes": True}), ("sensitivity", {"model": "plain", "trees": 20})],
)
def test_this_process_and_ray_give_the_same_tables(command, options, store):
    frame = trial(700, gaps=True)
    settings = make_settings(SMALL | options | {"tracking_uri": store, "out": "ray"})
    run(command, frame, settings)

    plan, cohort, summary, name, _ = prepare(command, frame, settings)
    fitted = run_plan(in_this_process(), plan, cohort, summary, Timings())
    files = result_files(assemble(fitted, summary, describe_data(cohort, plan.settings, name)))
    on_ray = tables("ray")
    assert len(on_ray) >= 7 and {name: files[name] for name in on_ray} == on_ray
