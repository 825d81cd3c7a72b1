"""Writes `api/keywords.py` from the options' declarations. `make keywords` runs this.

Type checkers and editors read only source, so the keywords must stand in a file.
"""

import json
import textwrap
from pathlib import Path
from typing import Any, get_args

from riaft_dist.api.signatures import as_sentence
from riaft_dist.base.option_types import Accepts
from riaft_dist.base.options import CONFIG_HELP, Group, Options
from riaft_dist.base.settings import EvaluationOptions, FileOptions, Settings, StudySettings

KEYWORDS_FILE = Path(__file__).with_name("keywords.py")

_TYPED_DICTS: dict[str, tuple[type[Options], str]] = {
    "AnalysisOptions": (Settings, "The keywords of the analyses, of `validate` and of `check`."),
    "StudyOptions": (StudySettings, "The keywords of `study`."),
    "ReadingOptions": (FileOptions, "The keywords with which `predict` reads a file."),
    "EvaluationKeywords": (EvaluationOptions, "The keywords of `evaluate`."),
}
_HEADER = '''\
"""The keywords of the public functions, typed and explained for editors and type checkers.

`make keywords` generates this file from `base/settings.py`. Do not edit it.
"""

# fmt: off
# ruff: noqa: E501

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, TypeAlias, TypedDict

import pandas as pd

Label: TypeAlias = str | int | float  # a column's name, or a value in it
Names: TypeAlias = Label | Iterable[Label]  # text may list several, between commas
PathLike: TypeAlias = str | os.PathLike[str]
'''
_WIDTH = 100
_INDENT = "    "


def keywords_source() -> str:
    """Return the text that `api/keywords.py` should have."""
    classes = [_typed_dict(name, *described) for name, described in _TYPED_DICTS.items()]
    return "\n\n".join([_HEADER, *classes])


def _typed_dict(name: str, options: type[Options], docstring: str) -> str:
    lines = [f"class {name}(TypedDict, total=False):", _docstring(docstring), ""]
    for group in Group:
        for option in options.names_in(group):
            annotation = " | ".join(map(_annotation, options.alternatives(option)))
            lines += _key(option, annotation, options.model_fields[option].description or "")
    lines += _key("config", "PathLike", CONFIG_HELP)
    return "\n".join(lines) + "\n"


def _key(name: str, annotation: str, text: str) -> list[str]:
    """Return the lines of one keyword. None is always allowed, and stands for the default."""
    return [f"{_INDENT}{name}: {annotation} | None", _docstring(as_sentence(text))]


def _annotation(alternative: Any) -> str:
    if isinstance(alternative, Accepts):
        return alternative.keyword
    if choices := get_args(alternative):
        return f"Literal{json.dumps(choices)}"
    return str(alternative.__name__)


def _docstring(text: str) -> str:
    return textwrap.fill(f'"""{text}"""', _WIDTH, initial_indent=_INDENT, subsequent_indent=_INDENT)


if __name__ == "__main__":
    KEYWORDS_FILE.write_text(keywords_source(), encoding="utf-8", newline="\n")
