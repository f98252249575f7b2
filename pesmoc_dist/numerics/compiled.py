"""The one way in which inner loops are compiled, and where their code is kept between runs.

Numba's own cache checks only a function's own file, although the machine code holds its callees and their
constants too. Here a file's name depends on every source that the function's module imports, and on the CPU.
Its content has a checksum. Whatever goes wrong, the function is simply compiled again.
"""

from __future__ import annotations

import ast
import contextlib
import hashlib
import logging
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

CHECKSUM_BYTES = 32

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that loops use vector instructions; infinities and NaN keep their meaning.
_OPTIONS = {"fastmath": {"reassoc", "contract", "nsz", "arcp"}, "error_model": "numpy", "nogil": True}


@cache
def _imported_files(source: Path, root: Path, package: str) -> set[Path]:
    """The files of `package`, which lies in `root`, that a source file imports."""

    def modules() -> Iterator[str]:
        for node in ast.walk(ast.parse(source.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.module:
                yield from (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))

    paths = (root.joinpath(*name.split(".")) for name in modules() if name.partition(".")[0] == package)
    return {
        file for path in paths for file in (path.with_suffix(".py"), path / "__init__.py") if file.is_file()
    }


@cache
def sources_digest(module: str, source: Path) -> str:
    """Of a module's file, and all of its package that it imports, directly or not."""
    root, package = source.parents[module.count(".")], module.partition(".")[0]
    seen: set[Path] = set()
    new = {source}
    while new:
        seen |= new
        new = {file for each in new for file in _imported_files(each, root, package)} - seen
    return hashlib.sha256(b"\0".join(file.read_bytes() for file in sorted(seen))).hexdigest()


@cache
def _warn_once(folder: str) -> None:
    logging.getLogger("pesmoc_dist").warning(
        "Compiled code could not be saved in %s, so every run compiles it anew. "
        "Make room there, or set NUMBA_CACHE_DIR to another folder.",
        folder,
    )


class CodeCache(FunctionCache):
    """One file for each function, signature, CPU and state of the sources."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._name_of_function = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
        self._sources = sources_digest(function.__module__, Path(function.__code__.co_filename))

    def _file(self, signature: Any, codegen: Any) -> Path:
        key = (str(signature), codegen.magic_tuple(), self._sources, numba.__version__, sys.version)
        digest = hashlib.sha256(repr(key).encode()).hexdigest()[:32]
        return Path(self.cache_path) / f"{self._name_of_function}-{digest}.nbc"

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        with contextlib.suppress(Exception):  # absent, unreadable, or written beside other libraries
            stored = self._file(signature, context.codegen()).read_bytes()
            checksum, code = stored[:CHECKSUM_BYTES], stored[CHECKSUM_BYTES:]
            if hashlib.sha256(code).digest() == checksum:
                return self._impl.rebuild(context, pickle.loads(code))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if not self._impl.check_cachable(result):
            return
        file, code = self._file(signature, result.codegen), dumps(self._impl.reduce(result))
        partial = file.with_suffix(f".{uuid.uuid4().hex}.tmp")
        try:
            file.parent.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(hashlib.sha256(code).digest() + code)
            partial.replace(file)
        except OSError:
            with contextlib.suppress(OSError):
                partial.unlink()
            _warn_once(self.cache_path)


def compiled(function: Function) -> Function:
    """Compile on first use, and keep the machine code on disk where there is a place to write it."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    with contextlib.suppress(RuntimeError, OSError):  # no folder can be written, or there is no source file
        dispatcher._cache = CodeCache(function)
    return cast(Function, dispatcher)


def inlined(function: Function) -> Function:
    """Compile into each caller. Only so can a cached loop take a function as an argument."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))
