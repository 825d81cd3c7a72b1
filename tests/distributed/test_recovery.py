"""Runs that are disturbed give the tables of one that is not."""

import errno
import json
import os
from pathlib import Path

import psutil
import pytest
import ray

from riaft_dist import InputError, analyze, log_run, predict, select_variables
from riaft_dist.distributed.pool import Call, Independent, Pool
from riaft_dist.distributed.run import open_pool
from riaft_dist.distributed.worker import Role
from riaft_dist.errors import RunError
from riaft_dist.results.tracking import mlflow
from riaft_dist.settings import RunOptions
from riaft_dist.storage.checkpoints import Checkpoints
from riaft_dist.storage.places import place_of
from tests.cohorts import ROLES, trial
from tests.runs import mlflow_client, tables
from tests.services import free_port, kill, titled

SMALL = ROLES | {"bootstraps": 4, "permutations": 19, "burn_in": 100, "draws": 150, "trees": 30}
FRAME = trial(500, gaps=True)


@pytest.fixture(scope="module")
def undisturbed(store, tmp_path_factory):
    return analyze(FRAME, **SMALL, tracking_uri=store, out=tmp_path_factory.mktemp("calm"))


def after_calls(monkeypatch, actions):
    """Save a checkpoint after every call, and take the action that its description has."""
    returned = Pool._returned

    def disturbed(pool, actor, call, future):
        returned(pool, actor, call, future)
        pool.checkpoints.flush()
        for words in [words for words in actions if words in call.what]:
            actions.pop(words)()

    monkeypatch.setattr(Pool, "_returned", disturbed)


def test_a_killed_actor_a_full_disk_and_a_truncated_checkpoint(undisturbed, store, monkeypatch):
    def no_room(_descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    options = SMALL | {"tracking_uri": store, "experiment": "disturbed", "out": "out"}
    with monkeypatch.context() as patch:
        actions = {
            "selection fit of data set 1": lambda: kill(
                titled(psutil.Process(), "ray::Worker")[:1]
            ),
            "subgroups step": lambda: patch.setattr(os, "fsync", no_room),
        }
        after_calls(patch, actions)
        with pytest.raises(OSError, match=r"No space left.*same command continues"):
            analyze(FRAME, **options)
    client = mlflow_client(store)
    experiment = client.get_experiment_by_name("disturbed").experiment_id
    assert not actions and [run.info.status for run in client.search_runs([experiment])] == [
        "FAILED"
    ]

    with pytest.raises(InputError, match=r"unfinished run with other settings \(--seed was 1\)"):
        analyze(FRAME, **options, seed=2)
    with pytest.raises(InputError, match="unfinished run on other data"):
        analyze(FRAME[1:], **options)

    parts = sorted(Path("out/checkpoints").iterdir())
    for part in (parts[1], parts[6], parts[-3]):
        part.write_bytes(part.read_bytes()[:-40])
    result = analyze(FRAME, **options, max_workers=1)
    assert tables("out") == tables(undisturbed.out) and not Path("out/checkpoints").exists()
    assert result.summary["calls"] < undisturbed.summary["calls"] / 3
    (run,) = client.search_runs([experiment])
    assert (run.info.run_id, run.info.status) == (result.summary["mlflow_run_id"], "FINISHED")
    assert "error" not in run.data.tags


def test_s3_throughout_with_the_tracking_server_down(undisturbed, store, s3):
    place_of(s3("in")).write({"my trial.csv": FRAME.to_csv(index=False).encode()})
    data, down = s3("in/my trial.csv"), f"http://me:dummy-secret@127.0.0.1:{free_port()}"
    result = analyze(data, **SMALL, out=s3("run"), tracking_uri=down)
    assert tables(s3("run")) == tables(undisturbed.out) and list(Path().iterdir()) == []
    assert "riaft log" in result.warnings[-1] and "Not logged" in str(result)
    stored = place_of(s3("run")) / "summary.json"
    assert b"dummy-secret" not in stored.read() and "dummy-secret" not in str(result)

    run_id = log_run(s3("run"), tracking_uri=store)
    assert log_run(s3("run"), tracking_uri=store) == run_id
    summary, run = json.loads(stored.read()), mlflow_client(store).get_run(run_id)
    assert (summary["mlflow_run_id"], summary["warnings"]) == (run_id, undisturbed.warnings)
    assert run.info.status == "FINISHED"
    assert run.data.metrics["ate.log_time.low_vs_placebo"] == undisturbed.ate.estimate[0]
    assert "report.html" in {file.path for file in mlflow_client(store).list_artifacts(run_id)}

    predicted = predict(s3("run"), FRAME[:3], out=s3("new.csv"))
    assert predicted.equals(predict(undisturbed, FRAME[:3])) and place_of(s3("new.csv")).is_file()


def test_the_callers_ray_and_mlflow_run_are_used_and_left_as_they_were(store, monkeypatch):
    monkeypatch.setattr("mlflow.tracking._tracking_service.utils._tracking_uri", store)
    job, client = ray.get_runtime_context().get_job_id(), mlflow_client(store)
    with mlflow.start_run(experiment_id=client.create_experiment("mine")) as mine:
        before = client.get_run(mine.info.run_id).to_dictionary()
        result = select_variables(trial(200), **SMALL)
        assert mlflow.active_run() is mine
        assert client.get_run(mine.info.run_id).to_dictionary() == before
    ours = client.get_run(result.summary["mlflow_run_id"])
    assert ours.data.tags["mlflow.parentRunId"] == mine.info.run_id
    assert ours.info.experiment_id == mine.info.experiment_id
    assert ray.get_runtime_context().get_job_id() == job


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

    monkeypatch.setattr("riaft_dist.distributed.pool.ATTEMPTS", 2)
    role = Role("operator:call", (Failing,))
    with (
        open_pool(RunOptions(), 1, Checkpoints(None, {}, lambda: None)) as pool,
        pytest.raises(RunError, match=message),
    ):
        pool.run(role, Independent([Call("fit 7", method, (), print)]))


def test_a_cluster_with_no_free_core_gets_a_message(store):
    hog = ray.remote(num_cpus=ray.cluster_resources()["CPU"])(type("Hog", (), {})).remote()
    ray.get(hog.__ray_ready__.remote())
    try:
        with pytest.raises(RuntimeError, match=r"No worker could be scheduled.* 0 of them free"):
            select_variables(trial(), **SMALL, tracking_uri=store, worker_timeout=2)
    finally:
        ray.kill(hog)
