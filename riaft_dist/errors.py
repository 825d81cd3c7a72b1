"""The error that users can mend, and the wording that its messages share."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """The data or the settings are wrong. The message names the cause and the remedy."""


def listing(items: Iterable[object], limit: int = 8) -> str:
    """'a', 'b' and so on, cut short where there are many."""
    quoted = [repr(str(item)) for item in items]
    rest = f" and {len(quoted) - limit} more" if len(quoted) > limit else ""
    return ", ".join(quoted[:limit]) + rest


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


def suggestion(name: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or nothing where none is near."""
    by_case = {choice.casefold(): choice for choice in choices}
    near = difflib.get_close_matches(name.casefold(), by_case, n=1)
    return f" Did you mean {by_case[near[0]]!r}?" if near else ""


def flag(option: str) -> str:
    return "--" + option.replace("_", "-")
