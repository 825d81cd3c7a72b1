"""Ray clusters as users start them, kept on loopback and away from any cloud."""

import json
import os
import secrets
import sys
import tempfile
from contextlib import ExitStack, chdir
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests.cohorts import trial
from tests.runs import riaft, tables
from tests.services import BIN, free_port, service, wait_for

ANALYSIS = [
    *("analyze", "trial.csv", "--time", "days", "--event", "died", "--cluster", "site"),
    *("--treatment", "drug", "--bootstraps", "15", "--permutations", "199", "--out", "out"),
    *("--chains", "1", "--burn-in", "100", "--draws", "200", "--executor", "ray"),
    *("--importance", "contribution"),  # its many short fits leave time to disturb a run
]

# `ray start --address` refuses to join a cluster that is confined to loopback.
NODE = """
import signal, sys
from ray._private import node, parameter
options = dict(gcs_address=sys.argv[1], num_cpus=int(sys.argv[2]), dashboard_agent_listen_port=0)
options.update(node_ip_address="127.0.0.1", object_store_memory=300_000_000)
running = node.Node(parameter.RayParams(**options), head=False)
signal.pause()
"""


@pytest.fixture(autouse=True)
def data(isolated):
    trial(900, gaps=True).to_csv("trial.csv", index=False)


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    """The tables and the summary of the analysis on a private Ray."""
    with chdir(tmp_path_factory.mktemp("undisturbed")):
        trial(900, gaps=True).to_csv("trial.csv", index=False)
        done = riaft(*ANALYSIS, "--tracking-uri", "sqlite:///calm.db")
        assert done.returncode == 0, done.stderr
        summary = json.loads(Path("out/summary.json").read_text())
        return SimpleNamespace(tables=tables("out"), summary=summary)


@pytest.fixture
def cluster(monkeypatch, tmp_path):
    """Starts a head, and then nodes. `ray stop` is never used: it would end anybody's Ray."""
    port, jobs_port, home = free_port(), free_port(), tmp_path / "home"
    home.mkdir()
    # Where this file is missing, Ray's API server asks metadata addresses for its cloud.
    config = home / "ray_bootstrap_config.yaml"
    config.write_text("{}")
    variables = {
        "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}",
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_USAGE_STATS_REPORT_URL": "",  # or it reports that they are off
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
    }
    for name, value in variables.items():
        monkeypatch.setenv(name, value)

    with tempfile.TemporaryDirectory(dir="/tmp") as folder, ExitStack() as stack:

        def head(cores, autoscaling=None, **more):
            command = [BIN / "ray", "start", "--head", "--block", "--node-ip-address=127.0.0.1"]
            command += [f"--num-cpus={cores}", f"--port={port}", f"--dashboard-port={jobs_port}"]
            command += [f"--temp-dir={folder}", f"--ray-client-server-port={free_port()}"]
            command += ["--object-store-memory=300000000", "--dashboard-agent-listen-port=0"]
            command += ["--min-worker-port=0", "--max-worker-port=0"]
            if autoscaling:
                config.write_text(json.dumps(autoscaling))
                command.append(f"--autoscaling-config={config}")
            process = stack.enter_context(service(command, jobs_port, HOME=str(home), **more))
            wait_for(lambda: "block forever" in Path("services.log").read_text())
            return process

        def node(cores):
            command = [sys.executable, "-c", NODE, f"127.0.0.1:{port}", cores]
            return stack.enter_context(service(command, HOME=str(home)))

        yield SimpleNamespace(
            head=head,
            node=node,
            address=f"127.0.0.1:{port}",
            jobs=f"http://127.0.0.1:{jobs_port}",
            home=home,
        )
