"""Helpers for tests that start whole runs."""

import subprocess
import sys

RIAFT = [sys.executable, "-m", "riaft_dist"]


def riaft(*arguments):
    return subprocess.run([*RIAFT, *arguments], capture_output=True, text=True, timeout=400)


def mlflow_client(uri):
    from riaft_dist.results.tracking import MlflowClient  # with telemetry off

    return MlflowClient(uri)
