"""Progress and warnings, on standard error: a bar on a terminal, plain lines in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

_LINE_SECONDS = 10.0
_BAR = "{desc:9} {percentage:3.0f}%|{bar}| {n:,}/{total:,} {unit}s, {remaining} remaining"


class Progress:
    def __init__(self, quiet: bool) -> None:
        self.quiet = quiet

    def say(self, text: str) -> None:
        if not self.quiet:
            print(text, file=sys.stderr, flush=True)

    def warn(self, text: str) -> None:
        print(f"Warning: {text}", file=sys.stderr, flush=True)

    @contextmanager
    def stage(
        self, name: str, total: int, unit: str, reused: int = 0
    ) -> Iterator[Callable[[int], object]]:
        """Show a stage's progress. Yields a function to call with how many more units are done."""
        if reused:
            self.say(f"{name}: resuming, with {reused:,} of {total:,} {unit}s from checkpoints")
        if self.quiet or sys.stderr.isatty():
            options = {"desc": name, "unit": unit, "bar_format": _BAR, "smoothing": 0.05}
            with tqdm(total=total, initial=reused, disable=self.quiet, **options) as bar:  # type: ignore[call-overload]
                yield bar.update
            return
        start = printed = time.monotonic()
        done = reused

        def advance(count: int) -> None:
            nonlocal done, printed
            done, now = done + count, time.monotonic()
            if now - printed >= _LINE_SECONDS and done < total:
                remaining = tqdm.format_interval((now - start) * (total - done) / (done - reused))
                self.say(f"{name}: {done:,}/{total:,} {unit}s, {remaining} remaining")
                printed = now

        self.say(f"{name}: {done:,}/{total:,} {unit}s")
        yield advance
        elapsed = tqdm.format_interval(time.monotonic() - start)
        self.say(f"{name}: {total:,}/{total:,} {unit}s, done in {elapsed}")
