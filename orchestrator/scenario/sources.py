"""The files that a scenario's outcome depends on. They are found by value, so a new key needs no entry here."""

import ast
import hashlib
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec, resolve_name
from pathlib import Path
from typing import Any

FILE_KEYS = ("path", "series", "trace", "calibration")
"""A name under one of these is a file even if it has no dot or slash, as most words in a scenario have not."""

_CODE_NAME = re.compile(r"[\w.]+:[\w.]+")
_LIBRARY_FOLDERS = {"site-packages", "dist-packages"}


def data_files(table: dict[str, Any]) -> set[Path]:
    """The existing files that any value names, in `options` too."""
    files = set[Path]()
    for key, text in _texts(table):
        with suppress(OSError, RuntimeError, ValueError):  # Free text need not make a legal path.
            if (key in FILE_KEYS or re.search(r"[./\\]", text)) and (path := Path(text).expanduser()).is_file():
                files.add(path)
    return files


def code_files(table: dict[str, Any]) -> set[Path]:
    """The modules that any value names as `module:Name`, and those of the user's own that they import."""
    return set(_modules(table).values())


def loose_code(table: dict[str, Any]) -> dict[str, bytes]:
    """The content of those `code_files` that no installed library holds, by their paths below an import folder."""
    return {
        "/".join(file.parts[-1 - module.count(".") - (file.stem == "__init__") :]): file.read_bytes()
        for module, file in _modules(table).items()
        if _LIBRARY_FOLDERS.isdisjoint(file.parts)
    }


def fingerprints(table: dict[str, Any]) -> dict[str, bytes | None]:
    """Of the `code_files`, by module."""
    return {module: fingerprint(module) for module in _modules(table)}


def fingerprint(module: str) -> bytes | None:
    """Of its file on this machine, whatever its line ends. None if there is none."""
    file = _own_file(module, package=module.partition(".")[0])
    return file and hashlib.sha256(file.read_bytes().replace(b"\r\n", b"\n")).digest()


def digest(file: Path) -> bytes:
    with file.open("rb") as content:
        return hashlib.file_digest(content, "sha256").digest()


def _texts(value: Any, key: str = "") -> Iterator[tuple[str, str]]:
    if isinstance(value, str):
        yield key, value
    elif isinstance(value, dict):
        for name, entry in value.items():
            yield from _texts(entry, name)
    elif isinstance(value, list):
        for entry in value:
            yield from _texts(entry, key)


def _modules(table: dict[str, Any]) -> dict[str, Path]:
    named = (text.partition(":")[0] for _, text in _texts(table) if _CODE_NAME.fullmatch(text))
    return {module: file for name in named for module, file in _code_behind(name).items()}


@cache
def _code_behind(module: str) -> dict[str, Path]:
    waiting, files = [module], dict[str, Path]()
    seen = set(waiting)
    while waiting:
        file = _own_file(current := waiting.pop(), package=module.partition(".")[0])
        if file is not None:
            files[current] = file
            imported = set(_imports(current, file)) - seen
            seen |= imported
            waiting += imported
    return files


def _own_file(module: str, package: str) -> Path | None:
    """None for Python's, trustmesh's and installed libraries' modules, unless they are in the rule's own `package`."""
    top = module.partition(".")[0]
    if top == "trustmesh" or top in sys.stdlib_module_names:
        return None
    spec = _find(module)
    if spec is None or spec.origin is None or not (file := Path(spec.origin)).is_file():
        return None
    return file if top == package or _LIBRARY_FOLDERS.isdisjoint(file.parts) else None


def _find(module: str) -> ModuleSpec | None:
    """Without running anything. `find_spec` would import a submodule's parent."""
    parent = module.rpartition(".")[0]
    try:
        if not parent or module in sys.modules:
            return find_spec(module)
        above = _find(parent)
        return above and PathFinder.find_spec(module, above.submodule_search_locations or [])
    except (ImportError, KeyError, ValueError):
        return None


def _imports(module: str, file: Path) -> Iterator[str]:
    """Every name that may be a module, from the import statements anywhere in the file."""
    package = module if file.stem == "__init__" else module.rpartition(".")[0]
    with suppress(SyntaxError, ValueError, ImportError):  # A compiled module has no statements to read.
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield (origin := resolve_name("." * node.level + (node.module or ""), package))
                yield from (f"{origin}.{alias.name}" for alias in node.names)
    if package:
        yield package
