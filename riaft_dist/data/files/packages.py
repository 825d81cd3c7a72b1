"""SPSS, Stata and SAS, by pyreadstat. It turns declared missing codes into gaps."""

import io
from collections.abc import Mapping
from typing import Any

from riaft_dist.base.errors import InputError
from riaft_dist.base.storage.places import Place
from riaft_dist.data.table import Table, check_size

_CARD = 80  # bytes; a transport file consists of whole ones


def read_spss(content: bytes, encoding: str | None) -> Table:
    return _read("read_sav", "SPSS", content, encoding)


def read_portable(content: bytes) -> Table:
    return _read("read_por", "SPSS portable", content, None)


def read_stata(content: bytes, encoding: str | None) -> Table:
    return _read("read_dta", "Stata", content, encoding)


def read_sas(content: bytes, encoding: str | None, folder: Place, stem: str) -> Table:
    """Read a SAS table, with the value labels of a catalogue beside it if there is one."""
    import pyreadstat

    for name in (f"{stem}.sas7bcat", "formats.sas7bcat"):
        if (folder / name).is_file():
            _, found = pyreadstat.read_sas7bcat(io.BytesIO((folder / name).read()), encoding)
            form = f"SAS, with the labels in {name}"
            return _read("read_sas7bdat", form, content, encoding, found.value_labels)
    return _read("read_sas7bdat", "SAS", content, encoding)


def read_transport(content: bytes, encoding: str | None) -> Table:
    """Read a SAS transport file.

    The format has no count of rows, so only its padding shows that it is whole.
    """
    if content.count(b"HEADER RECORD*******MEMB") > 1:
        raise InputError("It holds several tables. Export the one with a row for each patient.")
    if len(content) % _CARD:
        raise EOFError("its last record is incomplete")
    return _read("read_xport", "SAS transport", content, encoding)


def _read(
    function: str,
    form: str,
    content: bytes,
    encoding: str | None,
    catalogue: Mapping[str, Any] | None = None,
) -> Table:
    import pyreadstat

    read, options = getattr(pyreadstat, function), {"encoding": encoding} if encoding else {}
    try:
        _, about = read(io.BytesIO(content), metadataonly=True, **options)
        check_size(about.number_rows or 0, about.number_columns)
        frame, found = read(io.BytesIO(content), **options)
    except (UnicodeError, pyreadstat.ReadstatError) as error:
        if isinstance(error, UnicodeError) or "encoding" in str(error):
            raise InputError(
                f"Its text cannot be decoded ({error}). Give --encoding, such as windows-1252."
            ) from None
        raise
    if len(frame) < (about.number_rows or 0):
        raise EOFError(f"it has {len(frame):,} of its {about.number_rows:,} rows")
    labels = dict(found.variable_value_labels)
    for name, key in found.variable_to_label.items():
        if catalogue and key in catalogue:
            labels[name] = catalogue[key]
    return Table(frame, "typed", form, labels=labels)
