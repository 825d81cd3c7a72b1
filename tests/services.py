"""Real servers on loopback, each stopped by the ids of the processes that it started."""

import ipaddress
import os
import socket
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

BIN = Path(sys.executable).parent


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.1)
    return found


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def family(process):
    with suppress(psutil.NoSuchProcess):
        return [process, *process.children(recursive=True)]
    return []


def kill(processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()


def titled(process, title):
    """The descendants whose command line contains the title."""
    found = []
    for child in family(process):
        with suppress(psutil.Error):
            found += [child] * (title in " ".join(child.cmdline()))
    return found


def assert_loopback_only(process):
    ends = []
    for member in family(process):
        with suppress(psutil.NoSuchProcess):
            ends += [end.ip for c in member.net_connections() for end in (c.laddr, c.raddr) if end]
    addresses = {ipaddress.ip_address(text.removeprefix("::ffff:")) for text in ends}
    assert addresses and all(address.is_loopback for address in addresses), addresses


@contextmanager
def service(command, port=None, **variables):
    with Path("services.log").open("a") as log:
        process = psutil.Popen(
            list(map(str, command)), stdout=log, stderr=log, env=os.environ | variables
        )
    try:
        wait_for(lambda: port is None or listens(port) or process.poll() is not None)
        assert process.poll() is None, Path("services.log").read_text()
        yield process
    finally:
        kill(family(process))
        process.wait()


def mlflow_server(port, folder):
    store = ["--backend-store-uri", f"sqlite:///{folder}/server.db", "--workers", 1]
    files = ["--artifacts-destination", folder / "artifacts"]
    command = [BIN / "mlflow", "server", "--host", "127.0.0.1", "--port", port, *store, *files]
    quiet = {"MLFLOW_DISABLE_TELEMETRY": "true", "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    return service(command, port, **quiet)


@contextmanager
def s3_server():
    """A function from a key to its URI, in a bucket of a moto server."""
    from pyarrow.fs import FileSystem

    port = free_port()
    query = f"endpoint_override=127.0.0.1:{port}&scheme=http&region=us-east-1"
    with service([BIN / "moto_server", "--host", "127.0.0.1", "--port", port], port):
        uri = f"s3://dummy:dummy-secret@trials/{{}}?{query}".format
        FileSystem.from_uri(uri("") + "&allow_bucket_creation=true")[0].create_dir("trials")
        yield uri
