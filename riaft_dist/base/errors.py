"""The errors that are explained to users, and the wording that their messages share."""

import difflib
import re
import shlex
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """The data or the settings are wrong. The message names the cause and the remedy."""


class KeywordError(InputError, TypeError):
    """A function was given a keyword that it does not have. Python raises TypeError for that."""


class RunError(RuntimeError):
    """The cluster or a fit failed. Finished work is in the checkpoints."""


class WriteError(OSError):
    """The disk or the object store failed."""


@contextmanager
def writing(place: object) -> Iterator[None]:
    """Turn an OSError into a WriteError that names the place and the remedy."""
    try:
        yield
    except OSError as error:
        explained = WriteError(
            f"Cannot write to {place}: {cause(error)}. The work that was saved is intact: make "
            "room or restore access, and the same command continues from it."
        )
        explained.errno = error.errno
        raise explained from None


def cause(error: OSError) -> str:
    """Give the reason for an OSError, without credentials, for use in a message."""
    return without_credentials(error.strerror or str(error)).rstrip(".")


def without_credentials(text: str) -> str:
    """Remove the user name and password from every URI in the text."""
    return re.sub(r"(?<=://)[^/\s]*@", "", text)


def listing(items: Iterable[object], limit: int = 8) -> str:
    """Quote the items and join them with commas, cutting the list short where there are many."""
    quoted = [repr(str(item)) for item in items]
    rest = f" and {len(quoted) - limit} more" if len(quoted) > limit else ""
    return ", ".join(quoted[:limit]) + rest


def counted(number: int, noun: str) -> str:
    """Write a number with its noun, such as "1 row" or "1,200 rows"."""
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


def suggestion(name: str, choices: Iterable[str]) -> str:
    """Write a sentence that offers the nearest choice, or nothing where none is near."""
    by_case = {choice.casefold(): choice for choice in choices}
    near = difflib.get_close_matches(name.casefold(), by_case, n=1)
    return f" Did you mean {by_case[near[0]]!r}?" if near else ""


def flag(option: str) -> str:
    return "--" + option.replace("_", "-")


ALERT = "Check the outcome. "  # begins a warning that it may be misread or leaked


def alerts_in(warnings: Iterable[str]) -> list[str]:
    """Pick the warnings that stand above the findings."""
    return [warning for warning in warnings if warning.startswith(ALERT)]


def as_command(*words: object) -> str:
    """Write words as this system's shell would take them."""
    texts = list(map(str, words))
    if sys.platform != "win32":
        return shlex.join(texts)
    return " ".join(map(_for_windows, texts))


def _for_windows(word: str) -> str:
    """Quote for cmd and PowerShell alike, or for PowerShell where it would expand the word."""
    if re.fullmatch(r"[\w=:./\\+-]+", word):
        return word
    return "'" + word.replace("'", "''") + "'" if re.search(r'[$`"]', word) else f'"{word}"'
