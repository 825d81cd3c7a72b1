"""Numbers as people write them: with a decimal point or comma, and with grouped thousands."""

from typing import Literal

import pandas as pd

Mark = Literal["point", "comma"]

_SPACES = " '’\u00a0\u202f"


def _pattern(decimal: str, group: str) -> str:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group}{_SPACES}]\d{{3}})+)"
    return rf"[-+−]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?"


_PATTERNS: dict[Mark, str] = {"point": _pattern(".", ","), "comma": _pattern(",", ".")}


def is_numeral(text: pd.Series) -> pd.Series:
    return text.str.fullmatch("|".join(f"(?:{p})" for p in _PATTERNS.values()), na=False)


def possible_marks(text: pd.Series) -> set[Mark]:
    """The decimal marks under which every cell is a number. 1,234 and 12 fit both."""
    text = text.dropna()
    return {
        mark
        for mark, pattern in _PATTERNS.items()
        if text.head(50).str.fullmatch(pattern).all() and text.str.fullmatch(pattern).all()
    }


def with_point(text: pd.Series, mark: Mark) -> pd.Series:
    """The numerals as Python writes them."""
    group = "," if mark == "point" else "."
    text = text.str.replace(f"[{group}{_SPACES}]", "", regex=True).str.replace("−", "-")
    return text.str.replace(",", ".") if mark == "comma" else text
