"""The first promise: a program that was written against a release keeps working."""

import subprocess
import sys
from pathlib import Path

import pytest

CLIENTS = sorted(Path(__file__).parent.glob("*/client.py"))


@pytest.mark.parametrize("client", CLIENTS, ids=lambda path: path.parent.name)
def test_the_client_runs_to_its_end(client):
    done = subprocess.run([sys.executable, client], capture_output=True, text=True)
    assert done.returncode == 0 and "The client ran to its end." in done.stdout, done.stderr
