"""What the executor on Ray does when calls cannot be made."""

import os
import platform

import pytest
import ray

from riaft_dist import select_variables
from riaft_dist.base.errors import RunError
from riaft_dist.base.settings import RunOptions
from riaft_dist.base.storage.checkpoints import Checkpoints
from riaft_dist.executors.calls import Call, Independent, Role
from riaft_dist.executors.on_ray.executor import ray_executor
from tests.cohorts import ROLES, trial

pytestmark = pytest.mark.usefixtures("own_ray")


@pytest.mark.parametrize(
    ("method", "message"),
    [
        ("fail", "would repeat stopped the run, in fit 7.*(?s:.*)ZeroDivisionError"),
        ("crash", "lost 2 times in fit 7"),
    ],
)
def test_what_would_fail_for_ever_stops_the_run_and_is_named(store, monkeypatch, method, message):
    class Failing:
        def fail(self):
            return 1 / 0

        def crash(self):
            os._exit(1)

    monkeypatch.setattr("riaft_dist.executors.on_ray.executor.ATTEMPTS", 2)
    role = Role(Failing, ())
    with (
        ray_executor(RunOptions(), 1, Checkpoints.unsaved(), platform.machine) as executor,
        pytest.raises(RunError, match=message),
    ):
        executor.run(role, Independent([Call("fit 7", getattr(Failing, method), (), print)]))


def test_a_cluster_with_no_free_core_gets_a_message(store):
    hog = ray.remote(num_cpus=ray.cluster_resources()["CPU"])(type("Hog", (), {})).remote()
    ray.get(hog.__ray_ready__.remote())
    try:
        with pytest.raises(RuntimeError, match=r"No worker could be scheduled.* 0 of them free"):
            select_variables(trial(), **ROLES, tracking_uri=store, worker_timeout=2)
    finally:
        ray.kill(hog)
