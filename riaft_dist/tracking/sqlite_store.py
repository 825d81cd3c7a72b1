"""Locates, creates and diagnoses an MLflow store that is one SQLite file."""

import hashlib
import os
import shutil
import sqlite3
import tempfile
from contextlib import closing, suppress
from importlib.metadata import version
from pathlib import Path
from urllib.parse import quote

from filelock import FileLock
from platformdirs import user_cache_path

from riaft_dist.base.errors import as_command
from riaft_dist.base.workarounds.for_mlflow import create_tables

_SCHEME = "sqlite:///"


def uri_of(path: Path) -> str:
    """Return the URI of the store in that file.

    SQLAlchemy decodes percent signs only from 2.1 on, so each spelling is tried on it.
    """
    whole = path.absolute().as_posix()
    escaped = "".join(quote(c) if c in "%?" else c for c in whole)
    for written in (whole, escaped):
        if path_of(_SCHEME + written) == path.absolute():
            return _SCHEME + written
    return _SCHEME + Path(os.path.relpath(path)).as_posix()  # 2.0 has no way to write a "?"


def path_of(uri: str) -> Path | None:
    """Return the file of an SQLite store, or None for any other kind."""
    from sqlalchemy import make_url

    name = make_url(uri).database if uri.startswith(_SCHEME) else None
    return Path(name).absolute() if name and not name.startswith((":memory:", "file:")) else None


def create_whole(path: Path) -> None:
    """Create the store unless it exists. It is made under another name, and renamed when whole."""
    key = hashlib.sha256(f"{Path.home()} {path}".encode()).hexdigest()[:16]
    with FileLock(Path(tempfile.gettempdir(), f"riaft-mlflow-{key}.lock")):
        if path.exists() and path.stat().st_size:
            return
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".riaft-", dir=path.parent) as folder:
            new = Path(folder, "new.db")
            _write_empty_store(new)
            with new.open("r+b") as file:
                os.fsync(file.fileno())
            new.replace(path)


def _write_empty_store(path: Path) -> None:
    """Write an empty store. The first for each MLflow version is cached, and then copied."""
    kept = user_cache_path("riaft-dist") / f"empty-mlflow-{version('mlflow')}.db"
    with suppress(OSError, sqlite3.Error):
        shutil.copyfile(kept, path)
        with closing(sqlite3.connect(path)) as store:
            if store.execute("pragma quick_check").fetchone() == ("ok",) and is_half_made(path):
                return
    path.unlink(missing_ok=True)
    create_tables(uri_of(path))
    with suppress(OSError):
        kept.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=kept.parent) as folder:
            Path(shutil.copy(path, folder)).replace(kept)


def is_half_made(path: Path) -> bool:
    """Tell whether the store has tables but no experiment, as after an interrupted creation."""
    with (
        suppress(sqlite3.Error),
        closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)) as store,
    ):
        return bool(store.execute("select count(*) from experiments").fetchone() == (0,))
    return False


def remedy_for_schema(uri: str) -> str:
    """Return advice for a store whose schema does not match the installed MLflow."""
    if (path := path_of(uri)) and is_half_made(path):
        return f"Its creation was interrupted, and it holds no run. Delete {path}."
    return (
        "It is from another release of MLflow, and was left as it is. Give another "
        "--tracking-uri, such as sqlite:///riaft.db; or, if it is older and no older MLflow needs "
        f"it, copy it and run `{as_command('mlflow', 'db', 'upgrade', uri)}`."
    )
