"""From bytes to text."""

import codecs
import re

from riaft_dist.base.errors import InputError

_MARKS = {  # UTF-32's begin with UTF-16's
    codecs.BOM_UTF32_LE: "UTF-32",
    codecs.BOM_UTF32_BE: "UTF-32",
    codecs.BOM_UTF16_LE: "UTF-16",
    codecs.BOM_UTF16_BE: "UTF-16",
    codecs.BOM_UTF8: "UTF-8",
}
_FALLBACK = "Windows-1252"


def to_utf8(content: bytes, named: str | None) -> tuple[bytes, str, tuple[str, ...]]:
    """The text in UTF-8, the encoding that it had, and a warning if that was a guess."""
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    encoding = marked or named or _guess(content)
    try:
        text = content.decode(encoding).removeprefix("\ufeff").removesuffix("\x1a")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"Line {line:,} is not {encoding} text. The file may be cut short, damaged, or of a "
            "kind that is not read. If it is text, name its encoding in --encoding."
        ) from None
    if "\0" in text or len(re.findall(r"[\x01-\x08\x0e-\x1f]", text[:2000])) > 20:
        raise InputError(
            "It is damaged, or is neither text nor Parquet, Feather, Excel, SPSS, Stata, SAS or "
            "R's rds. Export it as one of those."
        )
    warnings: tuple[str, ...] = ()
    if encoding == _FALLBACK and not named and (word := re.search(r"[^\x00-\x7f]\w{0,20}", text)):
        example = re.split(r"\W", text[max(0, word.start() - 20) : word.start()])[-1] + word[0]
        warnings = (
            f"The file is not UTF-8, and was read as {_FALLBACK}. If {example!r} is misspelt, "
            "give --encoding.",
        )
    return text.encode(), encoding, warnings


def _guess(content: bytes) -> str:
    even, odd = (content[first:400:2].count(0) for first in (0, 1))
    if max(even, odd) > len(content[:400]) / 4:
        return "UTF-16-LE" if odd > even else "UTF-16-BE"
    try:
        content.decode()
    except UnicodeDecodeError:
        # An accent in UTF-8 beside the fault means damage or a mixture, which no guess mends.
        return "UTF-8" if re.search(rb"\xc3[\x80-\xbf]", content) else _FALLBACK
    return "UTF-8"
