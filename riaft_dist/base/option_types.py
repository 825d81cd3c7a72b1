"""The types of options' values, each of which reads both a flag's text and Python's objects."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, cast

from pydantic import AfterValidator, BeforeValidator, Field


@dataclass(frozen=True)
class Accepts:
    """What users may give for a type, before it is converted."""

    keyword: str  # its annotation in api/keywords.py
    repeated: Literal["replace", "join", "append"] = "replace"  # what a second flag does


def _as_text(value: object) -> object:
    """Convert a path or a number to text. Python users may name a column by a number."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value if isinstance(value, Iterable) else str(value)


def _as_names(value: object) -> object:
    """Split text at its commas, or convert each of several values to text."""
    if isinstance(value, str):
        return tuple(name.strip() for name in value.split(",") if name.strip())
    return tuple(map(_as_text, value)) if isinstance(value, Iterable) else (str(value),)


def _as_clauses(value: object) -> object:
    """Convert {"A": 0.2, ("A", "B"): (0, 0.4), "B": [0, 0.2]} to text. A tuple is a range."""

    def written(values: object) -> str:
        if isinstance(values, tuple):
            return "..".join(map(str, values))
        several = isinstance(values, Iterable) and not isinstance(values, str)
        return ",".join(map(written, cast(Any, values))) if several else str(values)

    if isinstance(value, Mapping):
        names = (":".join(map(str, key)) if isinstance(key, tuple) else key for key in value)
        return tuple(f"{n}={written(v)}" for n, v in zip(names, value.values(), strict=True))
    return (value,) if isinstance(value, str) else value


def _as_conditions(value: object) -> object:
    """Convert {"PARAMCD": "OS"} to text. A list allows any of its values."""
    if not isinstance(value, Mapping):
        return (value,) if isinstance(value, str) else value
    listed = {name: [v] if isinstance(_as_text(v), str) else v for name, v in value.items()}
    return tuple(f"{name}={one}" for name, values in listed.items() for one in values)


def _as_divisions(value: object) -> object:
    """Convert {"age": [50, 65], "sex": None}, the cuts of each variable if any, to text."""
    if not isinstance(value, Mapping):
        return _as_names(value)
    cuts: Any = {name: () if own is None else _as_names(own) for name, own in value.items()}
    return tuple(f"{name}={':'.join(own)}" if own else str(name) for name, own in cuts.items())


def _text_encoding(name: str) -> str:
    try:
        b"ab".decode(name, "ignore")
    except (LookupError, ValueError):
        raise ValueError("it should be an encoding, such as utf-8 or windows-1250") from None
    return name


_Text = Annotated[str, BeforeValidator(_as_text), Field(min_length=1)]
_CLAUSES = Accepts("str | Sequence[str] | Mapping[Any, Any]", "append")

Text = Annotated[_Text, Accepts("str")]
Label = Annotated[_Text, Accepts("Label")]  # a column's name, or a value in it
Location = Annotated[_Text, Accepts("PathLike")]  # a path or a URI
Encoding = Annotated[Text, AfterValidator(_text_encoding)]
Names = Annotated[tuple[str, ...], BeforeValidator(_as_names), Accepts("Names", "join")]
Conditions = Annotated[tuple[str, ...], BeforeValidator(_as_conditions), _CLAUSES]
Scenarios = Annotated[tuple[str, ...], BeforeValidator(_as_clauses), _CLAUSES]
Divisions = Annotated[
    tuple[str, ...], BeforeValidator(_as_divisions), Accepts("Names | Mapping[Any, Any]", "join")
]
