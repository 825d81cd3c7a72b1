import subprocess
import sys
from pathlib import Path

import pytest

from riaft_dist import InputError
from riaft_dist.base.errors import RunError
from riaft_dist.base.storage import locks
from riaft_dist.base.storage.locks import locked
from riaft_dist.base.storage.places import place_of

HOLDER = """
import sys
from riaft_dist.base.storage import locks, places
locks._RENEW_SECONDS = 0.2
with locks.locked(places.place_of(sys.argv[1])):
    print(flush=True)
    input()
"""


@pytest.mark.parametrize("remote", [False, True])
def test_a_folder_has_one_writer_and_a_killed_one_is_not_in_the_way(remote, s3, monkeypatch):
    monkeypatch.setattr(locks, "_STALE_SECONDS", 2)
    name, pipes = s3("locked") if remote else "out", dict.fromkeys(["stdin", "stdout"], -1)
    with subprocess.Popen([sys.executable, "-c", HOLDER, name], **pipes) as holder:
        holder.stdout.readline()
        with pytest.raises(InputError, match="Another run is writing"), locked(place_of(name)):
            pass
        holder.kill()
    with locked(place_of(name)) as check:
        check()
    assert place_of(name).names() == []


def test_a_run_notices_that_its_lease_was_taken(s3):
    folder = place_of(s3("taken"))
    with locked(folder) as check, pytest.raises(RunError, match="took over"):
        folder.write({}, outdated=folder.names())
        check()


def test_what_cannot_be_a_folder_is_refused(s3):
    Path("out").touch()
    for name in ("out", s3("x").replace("@trials", "@absent"), "nonsense://me:dummy-secret@a/b"):
        with pytest.raises(InputError, match="Cannot") as refusal, locked(place_of(name)):
            pass
        assert "dummy-secret" not in str(refusal.value)
