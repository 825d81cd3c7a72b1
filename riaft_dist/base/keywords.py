"""Answers a misspelt keyword with the nearest one that exists."""

import inspect
from collections.abc import Callable, Collection, Iterable
from functools import wraps
from typing import Any, TypeVar, cast

from riaft_dist.base.errors import KeywordError, suggestion

Function = TypeVar("Function", bound=Callable[..., Any])


def no_such_option(name: str, known: Iterable[str]) -> str:
    return f"There is no option {name!r}.{suggestion(name, known)}"


def check_keywords(given: Iterable[str], known: Collection[str]) -> None:
    if problems := [no_such_option(name, known) for name in given if name not in known]:
        raise KeywordError("\n".join(problems))


def checking_keywords(function: Function) -> Function:
    """Make the function refuse any keyword that its signature does not name."""
    known = [name for name in inspect.signature(function).parameters if name != "self"]

    @wraps(function)
    def checked(*args: Any, **kwargs: Any) -> Any:
        check_keywords(kwargs, known)
        return function(*args, **kwargs)

    return cast(Function, checked)
