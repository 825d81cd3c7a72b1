import os
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from riaft_dist import InputError
from riaft_dist.base.assistant import assisting
from riaft_dist.base.configuration import make_settings
from tests.services import wait_for


def test_calls_are_made_elsewhere_and_printing_does_not_disturb_them(monkeypatch):
    Path("sitecustomize.py").write_text("print('conda is active', end='')")
    monkeypatch.setenv("PYTHONPATH", str(Path.cwd()))
    with assisting() as assistant:
        assistant.preload("no_such_module")
        assistant.begin(print, "from a library")()
        other = assistant.begin(os.getpid)()
        assert other != os.getpid() and assistant.begin(divmod, 7, 2)() == (3, 1)
    assert not psutil.pid_exists(other)


def test_errors_reach_the_caller():
    with assisting() as assistant:
        with pytest.raises(InputError, match="--permutations"):
            assistant.begin(make_settings, {"time": "t", "event": "e", "permutations": -1})()
        with pytest.raises(ZeroDivisionError):
            assistant.begin(divmod, 1, 0)()
        assert assistant.begin(os.getpid)() != os.getpid()


def test_after_its_loss_calls_are_made_here():
    with assisting() as assistant:
        psutil.Process(assistant.begin(os.getpid)()).kill()
        assert assistant.begin(os.getpid)() == os.getpid()
        assert not assistant.attempt(30, os.getpid)


def test_a_busy_one_ends_with_a_command_that_is_killed():
    program = (
        "import os, time; from riaft_dist.base.assistant import assisting\n"
        "with assisting() as assistant:\n"
        "    other, wait = assistant.begin(os.getpid)(), assistant.begin(time.sleep, 600)\n"
        "    time.sleep(0.2); print(other, flush=True); wait()"
    )
    with subprocess.Popen([sys.executable, "-c", program], stdout=subprocess.PIPE) as command:
        other = psutil.Process(int(command.stdout.readline()))
        command.kill()
    wait_for(lambda: not other.is_running() or other.status() == psutil.STATUS_ZOMBIE, 30)
