"""Taking a file out of gzip, bzip2, xz, Zstandard or zip."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable
from pathlib import PurePath
from typing import Any

import pyarrow as pa

from riaft_dist.base.errors import InputError, listing
from riaft_dist.data.table import MAX_BYTES, check_size

_OPENERS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
    rb"\x28\xb5\x2f\xfd": lambda file: pa.input_stream(file, compression="zstd"),
}
_AT_ONCE = 2**27  # bytes
_WORKBOOK_PARTS = {"[Content_Types].xml", "content.xml"}


def unpack(content: bytes, name: PurePath) -> tuple[bytes, PurePath]:
    """Return the contents and the name of what is inside, or else of the file itself."""
    for signature, opener in _OPENERS.items():
        if re.match(signature, content):
            inner = name.stem if name.suffix.lower() in (".gz", ".bz2", ".xz", ".zst") else name
            return _read_bounded(opener, content), PurePath(inner)
    if not content.startswith(b"PK\x03\x04"):
        return content, name
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_size(size=sum(member.file_size for member in archive.infolist()))
        if _WORKBOOK_PARTS & set(archive.namelist()):
            return content, name
        files = [n for n in archive.namelist() if not re.search(r"/$|^__MACOSX/|\.DS_Store$", n)]
        if len(files) != 1:
            raise InputError(f"The archive holds {listing(files)}. Unpack it, and name one table.")
        return archive.read(files[0]), PurePath(files[0])


def _read_bounded(opener: Callable[[io.BytesIO], Any], content: bytes) -> bytes:
    """Decompress it. What is large is measured first, so that a refusal costs no memory."""
    with opener(io.BytesIO(content)) as stream:
        first: bytes = stream.read(_AT_ONCE)
        size = len(first)
        while size <= MAX_BYTES and (block := stream.read(2**24)):
            size += len(block)
    check_size(size=size)
    if size == len(first):
        return first
    with opener(io.BytesIO(content)) as stream:
        return bytes(stream.read(size))


def repacked(content: bytes) -> bytes:
    """Write a zip archive afresh, so that the two headers of each entry agree."""
    whole = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as archive, zipfile.ZipFile(whole, "w") as copy:
        for name in archive.namelist():
            copy.writestr(name, archive.read(name))
    return whole.getvalue()
