"""The first promise: a program that was written against a release keeps working."""

import runpy
from pathlib import Path

import pytest

CLIENTS = sorted(Path(__file__).parent.glob("*/client.py"))


@pytest.mark.parametrize("client", CLIENTS, ids=lambda path: path.parent.name)
def test_the_client_runs_to_its_end(client, store, monkeypatch, capsys):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", store)
    runpy.run_path(str(client), run_name="__main__")
    assert "The client ran to its end." in capsys.readouterr().out
