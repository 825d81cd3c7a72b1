"""Replaces an attribute of a dependency for a while."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def replaced(owner: object, name: str, value: object) -> Iterator[None]:
    """Give an attribute of a module or a class another value within the block.

    It raises `AttributeError` if there is no such attribute, so that a patch cannot silently stop
    working when the dependency renames it.
    """
    original = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, original)
