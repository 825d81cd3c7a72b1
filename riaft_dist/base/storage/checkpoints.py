"""Finished work, kept until the results are written. docs/cluster.md describes the format."""

import io
import json
import re
import secrets
import time
import zipfile
import zlib
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from pydantic import Field

from riaft_dist.base.errors import InputError, counted, listing, writing
from riaft_dist.base.records import Record
from riaft_dist.base.storage.identity import Identity
from riaft_dist.base.storage.locks import Check
from riaft_dist.base.storage.places import Place
from riaft_dist.base.types import Array

FORMAT_VERSION = 3  # 2 has no generation of defaults in its identity, and 1 no revisions either
_FIRST_RELEASE = 1  # the format that it wrote
_FOLDER = "checkpoints"
_PART = re.compile(r"part-(\d+)-[0-9a-f]{8}\.npz")
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError)
_SHORTEST_WAIT, _LONGEST_WAIT = 2.0, 60.0  # seconds between files; else 1% of the time so far

Unit = tuple[Array, ...]


class Notes(Record):
    """What the next attempt should know, beside the work itself."""

    mlflow_run_id: str | None = None
    cpus: list[str] = Field(default_factory=list)  # the kinds that have run a fit


class Part(NamedTuple):
    """The contents of one file. Of a newer format, only the version is known."""

    format_version: int
    identity: Identity | None
    notes: Notes
    units: dict[str, Unit]


class Checkpoints:
    """Saves a run's finished units of work by name, and reads them back.

    A name begins with the unit's stage and a slash.

    Files are only ever added. Each says whose work it holds, so losing one loses no other.
    """

    def __init__(self, out: Place | None, identity: Identity, check: Check) -> None:
        """Keep the checkpoints in the folder `out`; without it, keep nothing.

        `check` raises if the folder's lock has been lost.
        """
        self.folder = out / _FOLDER if out else None
        self.identity = identity
        self.notes = Notes()
        self._check = check
        self._saved: dict[str, Unit] = {}
        self._new: dict[str, Unit] = {}
        self._own_files: list[str] = []
        self._number = 0
        self._began = self._written = time.monotonic()

    @classmethod
    def unsaved(cls) -> "Checkpoints":
        """Make checkpoints that keep nothing, for work that is one unit of a larger run."""
        return cls(None, Identity(command="", data="", settings={}, fits={}), lambda: None)

    def load(self, overwrite: bool, warn: Callable[[str], None]) -> None:
        """Read this run's earlier work. Another run's is refused, or with `overwrite` removed.

        Work that another release did by another method is left out, and so is done again.
        """
        if not self.folder:
            return
        foreign = []
        damaged = []
        outdated = set()
        variant = ""
        begun_here = False
        for name in _parts(self.folder):
            self._number = int(name.split("-")[1]) + 1
            part = _decode((self.folder / name).read())
            if part is None:
                damaged.append(name)
            elif obstacle := self._obstacle(part):
                if (part.units or part.identity is None) and not overwrite:
                    raise _in_the_way(self.folder.parent, obstacle)
                foreign.append(name)
            elif difference := _variant(part, self.identity):
                if part.units and not overwrite:
                    variant = difference
                else:
                    foreign.append(name)
            else:
                outdated |= self._take_up(part)
                self._own_files.append(name)
                begun_here |= part.format_version > _FIRST_RELEASE
        # The second release let variants share a folder. There, each finishes its own work.
        if variant and not begun_here:
            raise _in_the_way(self.folder.parent, variant)
        if damaged:
            warn(f"Found {counted(len(damaged), 'damaged checkpoint')}, whose work is redone.")
        if outdated:
            warn(
                "This run was begun by another release, whose method differs. Its work on "
                f"{listing(sorted(outdated))} is computed again, so that methods are not mixed."
            )
        for name in foreign + damaged:
            (self.folder / name).remove()

    def take(self, prefix: str) -> dict[str, Unit]:
        """Remove and return the earlier units with that prefix, by the rest of their names."""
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
        name = f"part-{self._number:06d}-{secrets.token_hex(4)}.npz"
        with writing(self.folder):
            self._check()
            self.folder.make()
            self.folder.write({name: _encode(self.identity, self.notes, self._new)})
        self._own_files.append(name)
        self._new = {}
        self._number = self._number + 1
        self._written = time.monotonic()

    def discard(self) -> None:
        """Remove the files that this run wrote or took up, and no others."""
        self._new = {}
        if self.folder:
            while self._own_files:
                (self.folder / self._own_files.pop()).remove()
            self.folder.remove_if_empty()

    def _obstacle(self, part: Part) -> str:
        """Say why that file's work is no part of this run, or nothing if it is."""
        if part.identity is None:
            return f"in checkpoint format {part.format_version}, which needs a newer release"
        return self.identity.difference_from(part.identity)

    def _take_up(self, part: Part) -> set[str]:
        """Keep the units that this release would compute alike, and return the others' stages."""
        assert part.identity
        self.notes = part.notes
        outdated = set()
        for name, unit in part.units.items():
            stage = name.split("/")[0]
            if self.identity.same_fits(part.identity, stage):
                self._saved[name] = unit
            else:
                outdated.add(stage)
        return outdated


def holds_work_of(out: Place, identity: Identity) -> bool:
    """Tell whether the folder has an unfinished run of the same request, by any release."""
    of_first_release = of_variant = False
    for name in _parts(out / _FOLDER):
        part = _decode((out / _FOLDER / name).read())
        if part is None or part.identity is None:
            continue
        if identity.difference_from(part.identity):
            return False
        if part.format_version == _FIRST_RELEASE:
            of_first_release = True
        elif _variant(part, identity):
            of_variant = True
        else:
            return True
    return of_first_release and not of_variant


def _variant(part: Part, identity: Identity) -> str:
    """Say how the file's run differs in an option whose default has changed, if it does."""
    if part.identity is None or part.format_version == _FIRST_RELEASE:
        return ""  # that release had the old defaults, so its command may have named neither
    return identity.difference_in_new_defaults(part.identity)


def _in_the_way(out: Place, difference: str) -> InputError:
    return InputError(
        f"{out} holds an unfinished run {difference}. "
        "Give another --out, or add --overwrite to discard it."
    )


def _parts(folder: Place) -> list[str]:
    return [name for name in folder.names() if _PART.fullmatch(name)]


def _encode(identity: Identity, notes: Notes, units: Mapping[str, Unit]) -> bytes:
    header = {
        "format_version": FORMAT_VERSION,
        "identity": identity.to_json(),
        "notes": notes.model_dump(),
        "units": {name: len(unit) for name, unit in units.items()},
    }
    text = np.frombuffer(json.dumps(header).encode(), np.uint8)
    file = io.BytesIO()
    arrays = (array for unit in units.values() for array in unit)
    np.savez(file, *arrays, header=text, allow_pickle=False)
    return file.getvalue()


def _decode(content: bytes) -> Part | None:
    """Read one file, or return None if it is damaged."""

    def array(name: str) -> Array:  # read to its end, where its checksum is tested
        return np.load(io.BytesIO(archive.read(f"{name}.npy")), allow_pickle=False)

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            header = json.loads(array("header").tobytes())
            if (version := header["format_version"]) > FORMAT_VERSION:
                return Part(version, None, Notes(), {})
            units = {}
            first = 0
            for name, size in header["units"].items():
                units[name] = tuple(array(f"arr_{i}") for i in range(first, first + size))
                first += size
        return Part(version, Identity(**header["identity"]), Notes(**header["notes"]), units)
    except (*_DAMAGE, ValueError, LookupError, TypeError):
        return None
