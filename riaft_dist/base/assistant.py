"""A second process, which loads and runs the slow libraries while this one does the analysis."""

import gc
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from importlib import import_module
from queue import SimpleQueue
from threading import Thread
from typing import Any, TypeVar

from riaft_dist.base.errors import InputError

T = TypeVar("T")

# Ctrl-C is for the command, which may still have a last call to make.
_PROGRAM = (
    "import sys; sys.path[:] = sys.argv[1:]; import signal; "
    "signal.signal(signal.SIGINT, signal.SIG_IGN); "
    "from riaft_dist.base.assistant import serve; serve()"
)
_READY = b"the assistant is ready\n"
_DONE, _REFUSED, _FAILED = range(3)
_TICK_SECONDS = 0.5  # an unbounded wait would not hear Ctrl-C on Windows


class Assistant:
    """Makes calls in the other process, in their order.

    Whatever fails there is done again here, so that losing it costs only time.
    """

    def __init__(self, process: "subprocess.Popen[bytes]", line: ThreadPoolExecutor) -> None:
        self._process, self._line = process, line
        line.submit(self._skip_to_ready)

    def preload(self, *modules: str) -> None:
        """Have it import these modules, without waiting."""
        self._line.submit(self._exchange, pickle.dumps((_import_all, (modules,))))

    def begin(self, function: Callable[..., T], *arguments: Any) -> Callable[[], T]:
        """Start a call, and return a function that waits for its result."""
        reply = self._line.submit(self._exchange, pickle.dumps((function, arguments)))

        def result() -> T:
            outcome, value = _awaited(reply)
            if outcome == _REFUSED:
                raise InputError(value)
            return value if outcome == _DONE else function(*arguments)

        return result

    def attempt(self, seconds: float, function: Callable[..., Any], *arguments: Any) -> bool:
        """Wait only so long for a call. Tell whether it is, or may yet be, made there."""
        reply = self._line.submit(self._exchange, pickle.dumps((function, arguments)))
        with suppress(TimeoutError):
            return reply.result(seconds)[0] != _FAILED
        return True

    def _skip_to_ready(self) -> None:
        """Pass over whatever the user's site prints when Python starts."""
        for line in self._process.stdout or ():
            if line.endswith(_READY):
                return

    def _exchange(self, request: bytes) -> tuple[int, Any]:
        assert self._process.stdin and self._process.stdout
        try:
            pickle.dump(request, self._process.stdin)
            self._process.stdin.flush()
            return pickle.load(self._process.stdout)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            self._process.kill()
            return _FAILED, None


@contextmanager
def assisting() -> Iterator[Assistant | None]:
    """Start the process, if one can be started. It ends with this block, or with this process."""
    try:
        process = subprocess.Popen(
            [sys.executable, "-c", _PROGRAM, *sys.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
        )
    except OSError:
        process = None
    if process is None:
        yield None
        return
    line = ThreadPoolExecutor(1)
    try:
        yield Assistant(process, line)
    finally:
        process.kill()
        line.shutdown(cancel_futures=True)
        with suppress(OSError):  # a request may be left in the pipe
            process.__exit__(None, None, None)


def serve() -> None:
    """Be the other process."""
    gc.set_threshold(100_000)  # importing makes many objects and little garbage
    replies = os.fdopen(os.dup(1), "wb")
    sys.stdout.flush()
    os.dup2(2, 1)  # or what a library prints would be taken for a reply
    replies.write(_READY)
    replies.flush()
    requests: SimpleQueue[bytes] = SimpleQueue()
    Thread(target=_listen, args=(requests,), daemon=True).start()
    while True:
        request = requests.get()
        try:
            function, arguments = pickle.loads(request)
            reply = pickle.dumps((_DONE, function(*arguments)))
        except InputError as error:
            reply = pickle.dumps((_REFUSED, str(error)))
        except Exception:
            reply = pickle.dumps((_FAILED, None))
        with suppress(OSError):
            replies.write(reply)
            replies.flush()


def _listen(requests: SimpleQueue[bytes]) -> None:
    """Pass the requests on, and end the process when the pipe closes, even during a call."""
    try:
        while True:
            requests.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)


def _import_all(modules: tuple[str, ...]) -> None:
    for module in modules:
        import_module(module)


def _awaited(reply: Future[T]) -> T:
    while True:
        with suppress(TimeoutError):
            return reply.result(_TICK_SECONDS)
