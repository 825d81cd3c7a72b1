"""Connects to a Ray cluster, or starts a private Ray that listens only on loopback."""

import logging
import os
import platform
import re
import secrets
import signal
import socket
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import ray
from ray.exceptions import AuthenticationError

from riaft_dist.base.allocation import affordable_workers, available_memory
from riaft_dist.base.errors import InputError, RunError
from riaft_dist.base.workarounds import for_ray

_LOOPBACK = "127.0.0.1"
_CONNECT_SECONDS = 20
_LONGEST_TEMP_FOLDER = 20  # Ray's sockets lie deep below it, and their paths hold 103 bytes
_STORE_SHARE = 0.2  # of the available memory, for the object store; the rest is spilled to disk
_LEAST_STORED = 80 * 2**20
_MOST_STORED = 2 * 2**30
_PRIVATE_ENVIRONMENT = {
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # despite its name: loopback only, on any system
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_worker_niceness": "0",  # at Ray's 15, any other busy program all but stops the run
    "RAY_AUTH_MODE": "token",
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",  # or some releases warn of a change to come
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
}


@contextmanager
def ray_session(address: str | None, max_workers: int | None) -> Iterator[bool]:
    """Provide Ray for a run, and yield whether it is a private one that was started for it.

    A Ray that the caller has already initialised is used, and left open.
    """
    if ray.is_initialized():
        yield False
        return
    address = address or os.environ.get("RAY_ADDRESS") or "local"
    with ExitStack() as stack:
        stack.enter_context(for_ray.without_uv_environment())
        handler = signal.getsignal(signal.SIGTERM)
        if address == "local":
            _start_private(stack, max_workers)
        else:
            stack.callback(ray.shutdown)
            _connect(address)
        # Ray's own handler stays only for the run, and only where the caller had none.
        if threading.current_thread() is threading.main_thread():
            stack.callback(signal.signal, signal.SIGTERM, handler)
            if callable(handler):
                signal.signal(signal.SIGTERM, handler)
        yield address == "local"


def _connect(address: str) -> None:
    try:
        if match := re.fullmatch(r"\[?([^/\]]+)\]?:(\d+)", address):  # Ray would retry for minutes
            socket.create_connection((match[1], int(match[2])), _CONNECT_SECONDS).close()
        ray.init(address, log_to_driver=False, logging_level=logging.ERROR)
    except (OSError, OverflowError, ValueError, RuntimeError, AuthenticationError) as error:
        if re.search("version mismatch|versions differ", str(error), re.IGNORECASE):
            raise InputError(_explain_version_mismatch(address, str(error))) from None
        raise InputError(
            f"Cannot reach Ray at {address!r}: {error}\n"
            "Check --address and RAY_ADDRESS, or give neither to run on this machine."
        ) from None


def _explain_version_mismatch(address: str, complaint: str) -> str:
    theirs = re.search(r"Ray: (\S+)\s+Python: (\S+)", complaint)
    found = f"Ray {theirs[1]} on Python {theirs[2]}" if theirs else f"other versions ({complaint})"
    install = f"`pip install ray=={theirs[1]}`" if theirs else "the same Ray"
    return (
        f"The cluster at {address!r} runs {found}, and this machine Ray {ray.__version__} on "
        f"Python {platform.python_version()}. Both must agree. Use the cluster's Python here, with "
        f"{install}; or send the run with `ray job submit`, which uses the cluster's own."
    )


def _start_private(stack: ExitStack, max_workers: int | None) -> None:
    """Start Ray. When the stack closes it stops, and its logs and spilled data are removed."""
    too_long = len(tempfile.gettempdir()) > _LONGEST_TEMP_FOLDER and sys.platform != "win32"
    parent = "/tmp" if too_long and os.access("/tmp", os.W_OK) else None  # Windows has no limit
    folder = tempfile.TemporaryDirectory(prefix="riaft", dir=parent, ignore_cleanup_errors=True)
    stack.enter_context(folder)
    stack.callback(for_ray.forget_token)
    stack.enter_context(_private_environment())
    for_ray.forget_token()
    stack.enter_context(for_ray.loopback_only())
    stack.callback(ray.shutdown)
    cores = affordable_workers()
    store_bytes = int(min(_STORE_SHARE * available_memory(), _MOST_STORED)) + _LEAST_STORED
    with for_ray.without_servers(), _explaining_a_timeout():
        ray.init(
            "local",
            num_cpus=max(1, min(cores, max_workers or cores)),
            num_gpus=0,
            object_store_memory=store_bytes,
            include_dashboard=False,
            log_to_driver=False,
            logging_level=logging.ERROR,
            _node_ip_address=_LOOPBACK,
            _temp_dir=folder.name,
        )


@contextmanager
def _explaining_a_timeout() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # Ray raises nothing more specific
        if "timed out during startup" not in str(error):
            raise
        raise RunError(
            "Ray did not start in time, which happens on a very busy machine. "
            "The same command tries again."
        ) from None


@contextmanager
def _private_environment() -> Iterator[None]:
    """Set the environment variables of a private Ray for a while.

    Afterwards our variables and Ray's are as before, and what others set meanwhile stays.
    """
    before = dict(os.environ)
    # Without a token in the environment, Ray would write one in the home folder.
    os.environ.update(_PRIVATE_ENVIRONMENT, RAY_AUTH_TOKEN=secrets.token_hex(32))
    try:
        yield
    finally:
        for name in [n for n in os.environ if n.startswith("RAY_") or n in _PRIVATE_ENVIRONMENT]:
            del os.environ[name]
            if name in before:
                os.environ[name] = before[name]
