"""Helpers for tests that start whole runs."""

import subprocess
import sys

from riaft_dist.base.storage.places import place_of

RIAFT = [sys.executable, "-m", "riaft_dist"]


def riaft(*arguments):
    return subprocess.run([*RIAFT, *arguments], capture_output=True, text=True, timeout=400)


def mlflow_client(uri):
    from riaft_dist.tracking.tracker import mlflow  # with telemetry off

    return mlflow.MlflowClient(uri)


def client_of(result):
    """A client of the store that the run was logged to."""
    return mlflow_client(result.summary["settings"]["tracking_uri"])


def tables(out):
    """The bytes of every result table in a folder, by name."""
    folder = place_of(out)
    names = [name for name in folder.names() if name.endswith((".csv", ".parquet"))]
    assert names
    return {name: (folder / name).read() for name in names}
