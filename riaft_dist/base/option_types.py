"""The types of options' values, each of which reads both a flag's text and Python's objects."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, cast

from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, PlainValidator


@dataclass(frozen=True)
class Accepts:
    """What users may give for a type, before it is converted."""

    keyword: str  # its annotation in api/keywords.py
    repeated: Literal["replace", "join", "append"] = "replace"  # what a second flag does


@dataclass(frozen=True, eq=False)
class GivenTable:
    """A DataFrame that was given in place of a file. It is written as a few words."""

    frame: Any

    def __str__(self) -> str:
        return "a DataFrame"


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


def _as_times(value: object) -> object:
    """Split text at its commas, or take one number for a list of one."""
    if isinstance(value, str):
        return _as_names(value)
    return tuple(value) if isinstance(value, Iterable) else (value,)


def _ascending(times: tuple[float, ...]) -> tuple[float, ...]:
    return tuple(sorted(set(times)))


def _as_table(value: object) -> str | GivenTable:
    """Take a path, a URI or a DataFrame."""
    if isinstance(value, GivenTable):
        return value
    if hasattr(value, "iloc") and hasattr(value, "columns"):  # spares the import of pandas
        return GivenTable(value)
    if isinstance(value, str | os.PathLike) and os.fspath(value):
        return str(os.fspath(value))
    raise ValueError("it should be a file or a DataFrame")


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
Times = Annotated[
    tuple[Annotated[float, Field(gt=0)], ...],
    BeforeValidator(_as_times),
    AfterValidator(_ascending),
    Field(max_length=100),
    Accepts("float | str | Iterable[float]", "join"),
]
OtherTable = Annotated[
    str | GivenTable,
    PlainValidator(_as_table),
    PlainSerializer(str),
    Accepts("PathLike | pd.DataFrame"),
]
