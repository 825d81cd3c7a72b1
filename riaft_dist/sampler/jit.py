"""How kernels are compiled, and where their machine code is kept."""

import hashlib
import os
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from filelock import FileLock
from platformdirs import user_cache_path

from riaft_dist.base.workarounds.for_numba import LinkingCompiler, without_literals
from riaft_dist.sampler.kernel_sources import kernel_sources

F = TypeVar("F", bound=Callable[..., Any])

# `_nrt=False` turns off reference counting, which would cost more than a tree update does.
# It also makes any allocation inside a kernel a compile error.
_INNER = {
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
    "no_cpython_wrapper": True,
    "pipeline_class": LinkingCompiler,
}


def _inner(function: F, **options: Any) -> F:
    return cast(F, without_literals(numba.njit(**_INNER, **options)(function)))


def kernel(function: F) -> F:
    """Compile a step that other kernels call."""
    return _inner(function)


def inline(function: F) -> F:
    """Compile a small helper into its callers."""
    return _inner(function, forceinline=True)


def contracted(function: F) -> F:
    """Compile like `inline`, and let a multiply and an add become one instruction."""
    return _inner(function, forceinline=True, fastmath={"contract"})


def vectorised(function: F) -> F:
    """Compile a loop whose sums may be reordered, so that LLVM can vectorise it."""
    return _inner(function, fastmath={"reassoc", "contract", "nsz"})


def entry(function: F) -> F:
    """Compile a function that Python calls: it releases the GIL, and is cached on disk."""
    folder = cache_folder(function.__module__)
    previous = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder or previous)  # numba reads it once, while decorating
    try:
        options = {"error_model": "numpy", "nogil": True, "cache": folder is not None}
        return cast(F, numba.njit(**options, no_cfunc_wrapper=True)(function))
    finally:
        numba.config.CACHE_DIR = previous


@cache
def cache_folder(module: str) -> Path | None:
    """Find the first writable place for a module's machine code, or None where there is none.

    Its name is a digest of all the source that can enter that code, so an edit starts a new cache.
    """
    here = Path(__file__).parent
    source = b"".join(path.read_bytes() for path in kernel_sources(module))
    name = f"kernels-{hashlib.sha256(source).hexdigest()[:16]}"
    chosen = [Path(numba.config.CACHE_DIR)] if numba.config.CACHE_DIR else []
    for parent in [*chosen, here / "__pycache__", user_cache_path("riaft-dist")]:
        try:
            (parent / name).mkdir(parents=True, exist_ok=True)
        except OSError:
            continue
        if os.access(parent / name, os.W_OK):
            return parent / name
    return None


def compilation_lock(function: Callable[..., Any]) -> AbstractContextManager[object]:
    """Return the lock to hold while compiling, so that one process does it and the rest load."""
    folder = cache_folder(function.__module__)
    return FileLock(folder / "lock") if folder else nullcontext()
