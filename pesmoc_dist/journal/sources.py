"""Checksums of the code and the files that a task's results depend on."""

from __future__ import annotations

import ast
import contextlib
import functools
import glob
import hashlib
import inspect
import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

from pesmoc_dist.journal.file import JOURNAL
from pesmoc_dist.problem import Problem, Task
from pesmoc_dist.problem.space.catalogue import Catalogue

LARGEST_READ = 256 * 2**20  # bytes; a larger file is known by its size and its time of change
MOST_NAMED = 200  # files of one folder or pattern that are told apart; more get one checksum together
NOT_INPUTS = ("__pycache__", "mlruns", "mlflow.db", "mlflow.db-journal")
IN_PYTHON = ("its function", "its read")  # the labels of callables, which have no file
CONSTANTS = (bool, int, float, str, tuple)


def task_sources(task: Task, problem: Problem, since: float = 0.0) -> dict[str, str]:
    """A checksum for each file, by its path from the config, and for each function that has no file.

    Data files may be large, so those that nobody has touched `since` a time are left out.
    """
    base = problem.base
    sources = _code(task.function, IN_PYTHON[0], base) | _code(task.read, IN_PYTHON[1], base)
    words = [word for command in (task.command or (), *task.steps) for word in command]
    sources |= _formulas_used([*words, *_texts([*sources, *_templates(task, base)], base)], problem)
    for pattern in (*task.templates, *task.files, *task.links):
        found = _by_name(_if_touched(_matches(pattern, base), since), base)
        sources |= found if len(found) <= MOST_NAMED else {pattern: _checksum(repr(found).encode())}
    named = [base / word for word in words if os.path.isfile(base / word)]  # noqa: PTH113
    return sources | _by_name(_if_touched(named, since), base)


def _templates(task: Task, base: Path) -> list[str]:
    return [str(path) for pattern in task.templates for path in _matches(pattern, base)]


def _if_touched(paths: list[Path], since: float) -> list[Path]:
    """All or none, since they may share a checksum."""
    with contextlib.suppress(OSError):
        if all(max(path.stat().st_ctime, path.lstat().st_ctime) < since for path in paths):
            return []
    return paths


def checksums(problem: Problem, designs: Iterable[Mapping[str, Any]], since: float = 0.0) -> dict[str, Any]:
    """What an `open` event holds of the simulations' files."""
    sources = {name: task_sources(task, problem, since) for name, task in problem.tasks.items()}
    formats = {name: _formats_used(task, problem) for name, task in problem.tasks.items()}
    return {"sources": sources, "formats": formats, "rows": catalogue_rows(designs, problem)}


def _formats_used(task: Task, problem: Problem) -> dict[str, str]:
    """The format of each name that the task fills in, or "" if it has none."""
    texts = [word for command in (task.command or (), *task.steps) for word in command]
    texts += [task.stdin or "", *task.env.values(), *_texts(_templates(task, problem.base), problem.base)]
    texts += [
        text for rule in task.rules.values() for text in (rule.file or "", *(rule.where or {}).values())
    ]
    names = [*problem.space.layout.terms, *problem.formulas]
    return {name: problem.formats.get(name, "") for name in names if any(f"{{{name}}}" in t for t in texts)}


def catalogue_rows(designs: Iterable[Mapping[str, Any]], problem: Problem) -> dict[str, str]:
    """A checksum for each catalogue row that these designs use. Other rows may come and go."""
    catalogues = [p for p in problem.space.parameters if isinstance(p, Catalogue)]
    used = [(p, design[p.name]) for design in designs for p in catalogues if design[p.name] is not None]
    return {f"the row {row} of {p.name}": _checksum(repr(p.row(row)).encode()) for p, row in used}


def _code(function: Any, label: str, base: Path) -> dict[str, str]:
    if isinstance(function, str):
        return _by_name(_code_files(function, base), base)
    return {label: _checksum("\n".join(_definitions(function, set())).encode())} if callable(function) else {}


def _texts(names: Iterable[str], base: Path) -> Iterator[str]:
    for name in names:
        with contextlib.suppress(OSError), (base / name).open(errors="replace") as file:
            yield file.read(LARGEST_READ)


def _formulas_used(texts: list[str], problem: Problem) -> dict[str, str]:
    """The formulas of parameters that a template, an argument or the code names, and those that they name."""
    sources: dict[str, str] = {}
    unused = {name: formula for name, formula in problem.formulas.items() if not formula.parts}
    for text in texts:  # it grows by each formula that is found
        for name in [name for name in unused if name in text and re.search(rf"\b{re.escape(name)}\b", text)]:
            formula = unused.pop(name)
            texts.append(formula.text)
            sources[f"the formula {name}"] = _checksum(formula.text.encode())
            if formula.function is not None:
                sources |= _code(formula.text, name, problem.base)
    return sources


def _checksum(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def _by_name(paths: list[Path], base: Path) -> dict[str, str]:
    checksums = {}
    for path in paths:
        with contextlib.suppress(OSError):  # the trial that needs the file will say what is wrong with it
            name = path.relative_to(base) if path.is_relative_to(base) else path
            checksums[name.as_posix()] = _file_checksum(path)
    return checksums


def _file_checksum(path: Path) -> str:
    status = path.stat()
    if status.st_size > LARGEST_READ:
        return _checksum(f"{status.st_size} {int(status.st_mtime)}".encode())
    if path.suffix == ".py" and (tree := _parsed(path)):  # comments and layout change no result
        return _checksum(ast.unparse(tree).encode(errors="backslashreplace"))
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def _parsed(path: Path) -> ast.Module | None:
    try:
        return ast.parse(path.read_bytes())
    except (OSError, SyntaxError, ValueError, RecursionError):
        return None


def _matches(pattern: str, base: Path) -> list[Path]:
    literal = os.path.exists(base / pattern)  # noqa: PTH110 - never raises
    names = [pattern] if literal else glob.glob(pattern, root_dir=base, recursive=True)  # noqa: PTH207
    return [file for name in sorted(names) for file in _files_in(base / name)]


def _files_in(path: Path) -> Iterator[Path]:
    """Hidden files, and what runs leave behind, are passed over."""
    if path.is_file():
        yield path
    for root, folders, files in os.walk(path):
        is_run = JOURNAL in files or ".lock" in files
        folders[:] = [] if is_run else _inputs(folders)
        paths = [] if is_run else [Path(root, name) for name in _inputs(files)]
        yield from filter(Path.is_file, paths)


def _inputs(names: list[str]) -> list[str]:
    return sorted(name for name in names if not name.startswith(".") and name not in NOT_INPUTS)


def _code_files(function: str, base: Path) -> list[Path]:
    """The function's file, and the modules beside it that it imports. Installed packages are left out."""
    home = function.rpartition(":")[0].strip()
    own_folders = [entry for entry in sys.path if not Path(entry).resolve().is_relative_to(sys.prefix)]
    if home.endswith(".py"):
        files, root = [base / home], (base / home).parent
    else:
        spec = PathFinder.find_spec(home.partition(".")[0], [str(base), *own_folders])
        places = [*(spec.submodule_search_locations or []), spec.origin] if spec else []
        if not places or not places[0] or home.startswith("pesmoc_dist."):
            return []
        root = Path(places[0]).parent
        files = _module_files(home, root)
    for file in files:  # it grows as imports are found
        files += [path for path in dict.fromkeys(_imported(file, root)) if path not in files]
    return files


def _module_files(module: str, root: Path) -> list[Path]:
    path = root.joinpath(*module.split("."))
    return [file for file in (Path(f"{path}.py"), path / "__init__.py") if os.path.isfile(file)]  # noqa: PTH113


def _imported(file: Path, root: Path) -> Iterator[Path]:
    for node in ast.walk(_parsed(file) or ast.Pass()):
        if isinstance(node, ast.Import):
            for alias in node.names:
                yield from _module_files(alias.name, root)
        elif isinstance(node, ast.ImportFrom) and node.level <= len(file.parents):
            start, module = file.parents[node.level - 1] if node.level else root, node.module or ""
            for name in (module, *(f"{module}.{alias.name}" for alias in node.names)):
                yield from _module_files(name, start)


def _definitions(function: Callable[..., Any], seen: set[int]) -> Iterator[str]:
    """A callable's source, and the functions and constants of its own script that it uses.

    Not the whole script, which also holds the budget, and is edited between runs.
    """
    seen.add(id(function))
    used: dict[str, Any] = {}
    if isinstance(function, functools.partial):
        used = {str(place): value for place, value in enumerate(function.args)} | function.keywords
        yield from _definitions(function.func, seen)
    with contextlib.suppress(OSError, TypeError, ValueError):  # there is no source, as at a prompt
        yield inspect.getsource(function if inspect.isroutine(function) else type(function))
        variables = inspect.getclosurevars(function)
        used |= {**variables.globals, **variables.nonlocals}
    for name, value in sorted(used.items()):
        if isinstance(value, CONSTANTS) and " at 0x" not in repr(value):
            yield f"{name} = {value!r}"
        elif inspect.isfunction(value) and value.__module__ == function.__module__ and id(value) not in seen:
            yield from _definitions(value, seen)
