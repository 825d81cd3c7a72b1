"""The first promise: a program that was written against a release keeps working."""

import subprocess
import sys
from pathlib import Path

import pytest

CLIENTS = sorted(Path(__file__).parent.glob("*/client.py"))
# A client that names no executor would start a private Ray for each small study and validation.
WITHOUT_STARTING_RAY = """
import runpy, sys
from unittest.mock import patch
with patch("riaft_dist.pipeline.placement.Load.is_brief", True):
    runpy.run_path(sys.argv[1], run_name="__main__")
"""


@pytest.mark.parametrize(
    "launcher",
    [
        pytest.param(["-c", WITHOUT_STARTING_RAY], id="all work is brief"),
        pytest.param([], id="as a user starts it", marks=pytest.mark.slow),
    ],
)
@pytest.mark.parametrize("client", CLIENTS, ids=lambda path: path.parent.name)
def test_the_client_runs_to_its_end(client, launcher):
    done = subprocess.run([sys.executable, *launcher, client], capture_output=True, text=True)
    assert done.returncode == 0 and "The client ran to its end." in done.stdout, done.stderr
