"""Finds the source files from which a module's compiled code is made.

numba notices an edit only in the file that defines a cached function. But it also compiles in the
functions that this calls, the values of their constants and the layout of their named tuples.
"""

import ast
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from typing import NamedTuple

_PACKAGE = Path(__file__).parents[1]
_EVERY_NAME = "*"

_Reference = tuple[str, str]  # a module, and a name in it


class _Module(NamedTuple):
    """A source file's top level."""

    path: Path
    package: str  # from which its relative imports start
    definitions: dict[str, list[ast.stmt]]  # functions and classes, by name
    imports: dict[str, list[_Reference]]  # by the name that they bind
    statements: list[ast.stmt]  # the rest, which runs on import


def kernel_sources(module: str, package: Path = _PACKAGE) -> list[Path]:
    """List the package's files that can enter the compiled code of a module's kernels.

    The search starts at the module's decorated functions, and follows every name that they use,
    through definitions and imports. An import that only other functions use is not followed, so an
    edit to a message or a setting compiles nothing again.
    """
    start = _read(module, package)
    if start is None:
        raise ValueError(f"{package} has no source of the module {module}")
    pending = [
        (module, name)
        for name, nodes in start.definitions.items()
        if any(isinstance(node, ast.FunctionDef) and node.decorator_list for node in nodes)
    ]
    seen: set[_Reference] = set()
    paths = {start.path}
    while pending:
        reference = pending.pop()
        if reference not in seen:
            seen.add(reference)
            if source := _read(reference[0], package):
                paths.add(source.path)
                pending += _needs(reference, package)
    return sorted(paths)


@cache
def _needs(reference: _Reference, package: Path) -> list[_Reference]:
    """List what a name's value is made from. The empty name stands for the top-level statements."""
    module, name = reference
    source = _read(module, package)
    assert source
    if name == _EVERY_NAME:
        return [(module, own) for own in ("", *source.definitions, *source.imports)]
    found = [(module, ""), *source.imports.get(name, []), *source.imports.get(_EVERY_NAME, [])]
    if name and source.path.stem == "__init__":  # the name may be a module of this package
        found.append((f"{module}.{name}", _EVERY_NAME))
    for statement in source.definitions.get(name, []) if name else source.statements:
        for node in ast.walk(statement):
            if isinstance(node, ast.Name):
                if node.id in source.definitions or node.id in source.imports:
                    found.append((module, node.id))
            elif isinstance(node, ast.Import | ast.ImportFrom):
                found += [origin for _, origin in _imported(node, source.package)]
    return found


@cache
def _read(module: str, package: Path) -> _Module | None:
    """Parse a module of the package. Any other gives None."""
    top, *parts = module.split(".")
    place = package.joinpath(*parts)
    path = place / "__init__.py" if place.is_dir() else place.with_suffix(".py")
    if top != package.name or not path.is_file():
        return None
    parent = module if place.is_dir() else module.rpartition(".")[0]
    source = _Module(path, parent, defaultdict(list), defaultdict(list), [])
    for node in ast.parse(path.read_bytes()).body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            source.definitions[node.name].append(node)
        elif isinstance(node, ast.Import | ast.ImportFrom):
            for name, origin in _imported(node, parent):
                source.imports[name].append(origin)
        else:
            source.statements.append(node)
    return source


def _imported(node: ast.Import | ast.ImportFrom, package: str) -> Iterator[tuple[str, _Reference]]:
    """Give each name that an import binds, with where it comes from."""
    for alias in node.names:
        if isinstance(node, ast.Import):
            yield alias.asname or alias.name.partition(".")[0], (alias.name, _EVERY_NAME)
        else:
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield alias.asname or alias.name, (module, alias.name)
