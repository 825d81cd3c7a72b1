"""The cache of compiled code depends on all that goes into it, and on no more."""

import importlib
import os
import pkgutil
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from numba.extending import is_jitted

import riaft_dist
from riaft_dist import sampler
from riaft_dist.sampler.kernel_sources import kernel_sources

PACKAGE = Path(riaft_dist.__file__).parent
GIBBS, COMPETING = "riaft_dist.sampler.gibbs", "riaft_dist.sampler.competing_risks"


def names_of(module, package=PACKAGE):
    return {path.stem for path in kernel_sources(module, package)}


def write_package(folder, **modules):
    for name, text in ({"__init__": ""} | modules).items():
        path = folder / "toy" / f"{name}.py"
        path.parent.mkdir(exist_ok=True)
        path.write_text(text)
    return folder / "toy"


@pytest.mark.parametrize(
    ("statement", "use"),
    [
        ("from toy.constants import SIZE", "SIZE"),
        ("from toy.constants import (\n    SIZE as COUNT,\n)", "COUNT"),
        ("from toy.constants import *", "SIZE"),
        ("from .constants import SIZE", "SIZE"),
        ("from toy import constants", "constants.SIZE"),
        ("import toy.constants", "toy.constants.SIZE"),
        ("import toy.constants as known", "known.SIZE"),
        ("if True:\n    from toy.constants import SIZE", "SIZE"),
    ],
)
def test_every_form_of_import_is_followed_to_the_end(tmp_path, statement, use):
    package = write_package(
        tmp_path,
        steps=f"from numba import njit\n{statement}\n@njit\ndef step(): return {use}",
        constants="from toy.rule import size\nSIZE = size()",
        rule="def size():\n    from toy.unit import UNIT\n    return 2 * UNIT",
        unit="from toy.constants import SIZE\nUNIT = 4",  # a cycle must not trap the search
        unused="",
    )
    assert names_of("toy.steps", package) - {"__init__"} == {"steps", "constants", "rule", "unit"}


def test_an_import_that_only_plain_functions_use_is_not_followed(tmp_path):
    package = write_package(
        tmp_path,
        steps="from toy.state import State\n@njit\ndef step(state: State): pass",
        state="from toy.errors import Bad\nclass State: pass\ndef check(): raise Bad",
        errors="class Bad(Exception): pass",
    )
    assert names_of("toy.steps", package) == {"steps", "state"}


def compiled_into(kernel):
    """The files of a kernel and of all that it calls, found from the objects and not the text."""
    function = kernel.py_func
    used = (function.__globals__.get(name) for name in function.__code__.co_names)
    return {Path(function.__code__.co_filename)}.union(*map(compiled_into, filter(is_jitted, used)))


def test_each_kernel_depends_on_all_that_it_calls_and_on_no_message_or_setting():
    checked = set()
    for found in pkgutil.walk_packages(sampler.__path__, f"{sampler.__name__}."):
        for kernel in filter(is_jitted, vars(importlib.import_module(found.name)).values()):
            module = kernel.py_func.__module__
            if module == found.name:
                assert compiled_into(kernel) <= set(kernel_sources(module))
                assert {"jit", "for_numba"} <= names_of(module)
                assert not {"errors", "settings", "outcome"} & names_of(module)
                checked.add(module)
    assert {GIBBS, COMPETING} <= checked


def test_an_edit_renames_the_caches_that_it_can_change_and_no_other(tmp_path):
    copy = tmp_path / "riaft_dist"
    shutil.copytree(PACKAGE, copy, ignore=shutil.ignore_patterns("__pycache__"))
    program = f"""
from pathlib import Path
from riaft_dist.sampler.jit import cache_folder

def folders():
    cache_folder.cache_clear()
    return cache_folder({GIBBS!r}), cache_folder({COMPETING!r})

for name in ("errors", "scales", "moves", "for_numba"):
    before = folders()
    for path in Path("riaft_dist").rglob(name + ".py"):
        path.write_bytes(path.read_bytes() + b"# an edit")
    print(name, *(old != new for old, new in zip(before, folders())))
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    command = [sys.executable, "-c", program]
    printed = subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)
    assert printed.splitlines() == [
        "errors False False",
        "scales False True",
        "moves True False",
        "for_numba True True",
    ]
