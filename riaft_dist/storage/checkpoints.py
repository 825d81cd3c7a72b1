"""Finished work, kept until the results are written. docs/cluster.md describes the format."""

import io
import json
import re
import secrets
import time
import zipfile
import zlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from riaft_dist.errors import InputError, counted, flag, writing
from riaft_dist.sampler.state import Array
from riaft_dist.storage.locks import Check
from riaft_dist.storage.places import Place

FORMAT_VERSION = 1
_PART = re.compile(r"part-(\d+)-[0-9a-f]{8}\.npz")
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError)
_SHORTEST_WAIT, _LONGEST_WAIT = 2.0, 60.0  # seconds between files; else 1% of the time so far

Unit = tuple[Array, ...]


class Checkpoints:
    """Named units of work. Without a folder, nothing is kept.

    Files are only ever added. Each says whose work it holds, so losing one loses no other.
    """

    def __init__(self, out: Place | None, identity: Mapping[str, Any], check: Check) -> None:
        self.folder = out / "checkpoints" if out else None
        self.identity = json.loads(json.dumps(identity))
        self.notes: dict[str, Any] = {}  # what else the next attempt should know
        self._check = check
        self._saved: dict[str, Unit] = {}
        self._new: dict[str, Unit] = {}
        self._number = 0
        self._began = self._written = time.monotonic()

    def load(self, overwrite: bool, warn: Callable[[str], None]) -> None:
        """Read this run's earlier work. Another run's is refused, or with `overwrite` removed."""
        if not self.folder:
            return
        foreign, damaged = [], []
        for name in self._parts():
            self._number = int(name.split("-")[1]) + 1
            content = (self.folder / name).read()
            try:
                header, units = _decode(content)
            except (*_DAMAGE, ValueError, LookupError, TypeError):
                damaged.append(name)
                continue
            if obstacle := self._obstacle(header):
                if (units or header["format_version"] > FORMAT_VERSION) and not overwrite:
                    raise InputError(
                        f"{self.folder.parent} holds an unfinished run {obstacle}. "
                        "Give another --out, or add --overwrite to discard it."
                    )
                foreign.append(name)
            else:
                self._saved |= units
                self.notes |= header["notes"]
        if damaged:
            warn(f"Found {counted(len(damaged), 'damaged checkpoint')}, whose work is redone.")
        for name in foreign + damaged:
            (self.folder / name).remove()

    def take(self, prefix: str) -> dict[str, Unit]:
        """The earlier units whose names begin so, by the rest of their names."""
        names = [name for name in self._saved if name.startswith(prefix)]
        return {name.removeprefix(prefix): self._saved.pop(name) for name in names}

    def add(self, name: str, arrays: Sequence[Array]) -> None:
        if self.folder:
            self._new[name] = tuple(arrays)

    def tick(self) -> None:
        """Save what is new, if it is time."""
        now = time.monotonic()
        wait = min(max(_SHORTEST_WAIT, (now - self._began) / 100), _LONGEST_WAIT)
        if now - self._written >= wait:
            self.flush()

    def flush(self) -> None:
        if self._new:
            self.save()

    def save(self) -> None:
        if not self.folder:
            return
        header = {"format_version": FORMAT_VERSION, "identity": self.identity, "notes": self.notes}
        name = f"part-{self._number:06d}-{secrets.token_hex(4)}.npz"
        with writing(self.folder):
            self._check()
            self.folder.make()
            self.folder.write({name: _encode(header, self._new)})
        self._new, self._number, self._written = {}, self._number + 1, time.monotonic()

    def discard(self) -> None:
        self._new = {}
        if self.folder:
            for name in self._parts():
                (self.folder / name).remove()
            self.folder.remove_if_empty()

    def _parts(self) -> list[str]:
        return (
            [name for name in self.folder.names() if _PART.fullmatch(name)] if self.folder else []
        )

    def _obstacle(self, header: Mapping[str, Any]) -> str:
        """Why that file's work is no part of this run, or nothing."""
        if header["format_version"] > FORMAT_VERSION:
            return f"in checkpoint format {header['format_version']}, which needs a newer release"
        ours, theirs = self.identity, header["identity"]
        if ours == theirs:
            return ""
        if ours["command"] != theirs["command"]:
            return f"of `riaft {theirs['command']}`"
        if ours["data"] != theirs["data"]:
            return "on other data"
        changed = [
            f"{flag(name)} was {value}" if value is not None else f"no {flag(name)}"
            for name in theirs["settings"] | ours["settings"]
            if (value := theirs["settings"].get(name)) != ours["settings"].get(name)
        ]
        return f"with other settings ({', '.join(changed) or theirs['fits']})"


def _encode(header: Mapping[str, Any], units: Mapping[str, Unit]) -> bytes:
    text = json.dumps({**header, "units": {name: len(unit) for name, unit in units.items()}})
    file = io.BytesIO()
    arrays = (array for unit in units.values() for array in unit)
    np.savez(file, *arrays, header=np.frombuffer(text.encode(), np.uint8), allow_pickle=False)
    return file.getvalue()


def _decode(content: bytes) -> tuple[dict[str, Any], dict[str, Unit]]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:

        def array(name: str) -> Array:  # read to its end, where its checksum is tested
            return np.load(io.BytesIO(archive.read(f"{name}.npy")), allow_pickle=False)

        header = json.loads(array("header").tobytes())
        units, first = {}, 0
        if header["format_version"] <= FORMAT_VERSION:
            for name, size in header["units"].items():
                units[name] = tuple(array(f"arr_{i}") for i in range(first, first + size))
                first += size
    return header, units
