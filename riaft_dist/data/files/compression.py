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
from riaft_dist.data.table import check_size

_OPENERS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
    rb"\x28\xb5\x2f\xfd": lambda file: pa.input_stream(file, compression="zstd"),
}
_WORKBOOK_PARTS = {"[Content_Types].xml", "content.xml"}


def unpack(content: bytes, name: PurePath) -> tuple[bytes, PurePath]:
    """The contents and the name of what is inside, or else of the file itself."""
    for signature, opener in _OPENERS.items():
        if re.match(signature, content):
            inner = name.stem if name.suffix.lower() in (".gz", ".bz2", ".xz", ".zst") else name
            return _read_bounded(opener(io.BytesIO(content))), PurePath(inner)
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


def _read_bounded(stream: Any) -> bytes:
    whole = io.BytesIO()
    with stream:
        while block := stream.read(2**24):
            check_size(size=whole.tell() + len(block))
            whole.write(block)
    return whole.getvalue()
