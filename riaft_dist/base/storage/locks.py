"""One run at a time in a folder. A run that is killed leaves nothing that stops the next."""

import secrets
import shutil
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import TypeAlias

from filelock import FileLock, Timeout

from riaft_dist.base.errors import InputError, RunError, cause
from riaft_dist.base.storage.places import SCRATCH, LocalPlace, Place

_LOCK = ".riaft-lock"
_RENEW_SECONDS = 2.0
_STALE_SECONDS = 15.0

Check: TypeAlias = Callable[[], None]


@contextmanager
def locked(folder: Place) -> Iterator[Check]:
    """Make the folder and hold it. Gives a function that raises if it has been lost since."""
    with ExitStack() as stack:
        try:
            folder.make()
            if isinstance(folder, LocalPlace):
                check = stack.enter_context(_file_lock(folder))
            else:
                check = stack.enter_context(_lease(folder))
        except OSError as error:
            raise InputError(
                f"Cannot write results to {folder}: {cause(error)}. Give another --out."
            ) from None
        yield check


def _busy(folder: Place) -> InputError:
    return InputError(f"Another run is writing to {folder}. Wait for it, or give another --out.")


@contextmanager
def _file_lock(folder: LocalPlace) -> Iterator[Check]:
    """Hold a local folder by a file lock, which the system releases when its process ends."""
    lock = FileLock(folder.path / _LOCK, blocking=False)
    try:
        lock.acquire()
    except Timeout:
        raise _busy(folder) from None
    try:
        for pattern in (f"{SCRATCH}*", f"checkpoints/{SCRATCH}*"):
            for scratch in folder.path.glob(pattern):
                shutil.rmtree(scratch, ignore_errors=True)
        yield lambda: None
    finally:
        with suppress(OSError):
            (folder / _LOCK).remove()
        lock.release()


@contextmanager
def _lease(folder: Place) -> Iterator[Check]:
    """Hold a folder in an object store, which has no locks, by rewriting a file of our own.

    A run writes that before it looks for others, so of two runs at least one sees the other.
    A file that stops changing is a dead run's, which needs no two clocks to agree.
    """
    name = f"{_LOCK}-{secrets.token_hex(8)}"
    stop = threading.Event()

    def sign() -> None:
        folder.write({name: secrets.token_hex(8).encode()})

    def check() -> None:
        if not (folder / name).is_file():
            raise RunError(f"Another run took over {folder} while this one was not responding.")

    def renew() -> None:
        while not stop.wait(_RENEW_SECONDS):
            with suppress(OSError, RunError):  # the next write of a checkpoint reports either
                check()
                sign()

    def others() -> dict[str, bytes]:
        found = {}
        for other in folder.names():
            if other.startswith(_LOCK) and other != name:
                with suppress(FileNotFoundError):
                    found[other] = (folder / other).read()
        return found

    sign()
    renewing = threading.Thread(target=renew, daemon=True)
    renewing.start()
    try:
        first = others()
        deadline = time.monotonic() + _STALE_SECONDS
        while first and time.monotonic() < deadline:
            time.sleep(_RENEW_SECONDS / 2)
            now = others()
            if any(now[other] != first[other] for other in now.keys() & first):
                raise _busy(folder)
            first = {other: first[other] for other in now.keys() & first}
        folder.write({}, outdated=first)
        yield check
    finally:
        stop.set()
        renewing.join(_RENEW_SECONDS)
        with suppress(OSError):
            (folder / name).remove()
