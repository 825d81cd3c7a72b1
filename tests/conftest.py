import os
import pickle
import signal
from contextlib import ExitStack, chdir

import pytest
from filelock import FileLock
from hypothesis import settings

from riaft_dist import analyze, estimate_effects
from riaft_dist.executors.on_ray.runtime import ray_session
from tests.cohorts import ROLES, TWO_ARMS, trial
from tests.services import s3_server

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")
# A shell's background job ignores Ctrl-C, and so would the runs that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)

_FIRST = ("released", "pipeline", "api", "sampler", "effects", "cli")


def pytest_collection_modifyitems(items):
    """Begin with the folders of long tests, so that the workers finish together."""
    places = {name: place for place, name in enumerate(_FIRST)}
    items.sort(key=lambda item: places.get(item.path.parent.name, len(places)))


@pytest.fixture(autouse=True)
def isolated(tmp_path, monkeypatch):
    """Each test has its own working folder, and no cluster or store from the environment."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MLFLOW_DISABLE_TELEMETRY", "true")
    for name in ("TRACKING_URI", "EXPERIMENT_NAME", "EXPERIMENT_ID"):
        monkeypatch.delenv(f"MLFLOW_{name}", raising=False)
    monkeypatch.delenv("RAY_ADDRESS", raising=False)


@pytest.fixture(scope="session")
def store(tmp_path_factory):
    """The URI of one MLflow store."""
    return f"sqlite:///{tmp_path_factory.mktemp('store')}/runs.db"


@pytest.fixture(scope="module")
def own_ray():
    """A Ray of the caller's own, on which even brief work runs."""
    with ray_session("local", None):
        yield


@pytest.fixture(scope="session")
def shared_run(tmp_path_factory):
    """Makes a whole run once for all of pytest's workers, in a folder and a store of its own."""
    top = tmp_path_factory.getbasetemp()
    if "PYTEST_XDIST_WORKER" in os.environ:
        top = top.parent

    def shared_run(name, command, frame, **options):
        kept = top / f"{name}.pickle"
        with FileLock(top / f"{name}.lock"):
            if not kept.exists():
                folder = tmp_path_factory.mktemp(name)
                where = {"out": folder / "out", "tracking_uri": f"sqlite:///{folder}/runs.db"}
                result = command(frame, **ROLES, **options, **where, executor="process")
                kept.write_bytes(pickle.dumps(result))
        return pickle.loads(kept.read_bytes())

    return shared_run


@pytest.fixture(scope="session")
def whole(shared_run):
    """An analysis of three arms with missing values, with the default fits."""
    frame = trial(1200, gaps=True)
    frame.loc[4, "days"] = None
    return shared_run("whole", analyze, frame, bootstraps=4, permutations=39, horizon=60)


@pytest.fixture(scope="session")
def two_arms(shared_run):
    """The effects in `TWO_ARMS`, with planned subgroups and targeting."""
    sizes = {"horizon": 60, "chains": 1, "burn_in": 300, "draws": 300}
    by = {"sex": None, "age": [55, 65]}
    return shared_run("two_arms", estimate_effects, TWO_ARMS, **sizes, by=by, targeting=True)


@pytest.fixture(scope="session")
def s3(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch, ExitStack() as stack:
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        with chdir(tmp_path_factory.mktemp("s3")):
            uri = stack.enter_context(s3_server())
        yield uri
