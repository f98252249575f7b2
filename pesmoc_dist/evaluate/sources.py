"""The files that a task's `templates`, `files` and `links` stand for, less what runs have left."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

from pesmoc_dist.evaluate.messages import PARAMS, RECORDS, STDERR, STDOUT, is_environment
from pesmoc_dist.evaluate.placeholders import fill

# What a project's own folder holds besides the project. `files: [.]` and wildcards leave these out.
NOT_THE_PROJECT = {".git", "__pycache__", "mlruns", "mlartifacts", PARAMS, STDOUT, STDERR}
NOT_THE_PROJECT |= {f"mlflow.db{ending}" for ending in ("", "-journal", "-wal", "-shm")}
NOT_THE_PROJECT |= {"ray_bootstrap_key.pem", "ray_bootstrap_config.yaml"}
NO_TEXT = re.compile(rb"[\x00-\x06\x0e-\x19\x1c-\x1f]")


def locate(names: Iterable[str], base: Path) -> dict[str, Path]:
    """Each listed file or folder, by its path in a trial's folder.

    It keeps its path below the config's folder; one from outside that keeps only its name.
    """
    sources = [Path(os.path.normpath(path)) for name in names for path in _expand(name, base)]
    return {str(path.relative_to(base)) if path.is_relative_to(base) else path.name: path for path in sources}


def locate_templates(names: Collection[str], base: Path, others: Collection[str]) -> dict[str, Path]:
    """Each file of these, but for what the `others`, the task's files and links, single out among them."""
    matched, by_name = locate(others, base), _named(others, base) - _named(names, base)
    found = {}
    for name, source in locate(names, base).items():
        for path in () if name in by_name else walk(source):
            target = name / path.relative_to(source)
            within = [str(level) for level in (target, *target.parents) if level.is_relative_to(name)][:-1]
            if matched.keys().isdisjoint(within):
                found[str(target)] = path
    return found


def _named(names: Iterable[str], base: Path) -> set[str]:
    """The paths that are given as they are, and not by a wildcard or as `.`."""
    return set(locate([name for name in names if not glob.has_magic(name) and name.strip("./")], base))


def is_binary(path: Path) -> bool:
    with path.open("rb") as file:
        return any(map(NO_TEXT.search, iter(lambda: file.read(2**20), b"")))


def is_filled(path: Path, names: Collection[str]) -> bool:
    """Whether this is a text in which a value would be put."""
    if not path.is_file() or is_binary(path):
        return False
    text = path.read_bytes().decode(errors="replace")
    return fill(text, dict.fromkeys(names, ""), tex=True) != text


def _expand(name: str, base: Path) -> list[Path]:
    if Path(os.path.normpath(base / name)) == base:
        matches = sorted(base.iterdir())
    elif os.path.lexists(base / name) or not glob.has_magic(name):  # a file may be called a[1].txt
        return [base / name]
    else:
        matches = [base / match for match in sorted(glob.glob(name, root_dir=base, recursive=True))]  # noqa: PTH207
    return [path for path in matches if path.exists() and _is_project(path, base)]


def _is_project(path: Path, base: Path) -> bool:
    folders = [folder for folder in (path, *path.parents) if folder != base and folder.is_relative_to(base)]
    if path.parent == base and path.name in NOT_THE_PROJECT or path.name == "__pycache__":
        return False
    if any(folder.parent.resolve().is_relative_to(folder.resolve()) for folder in folders):
        return False  # a link to a folder above, round which `**` would go for ever
    return not any(_is_run(folder) or is_environment(folder) for folder in folders)


def _is_run(folder: Path) -> bool:
    """Whether this is a run's folder or a trial's."""
    return any(os.path.lexists(folder / mark) for mark in ("journal.jsonl", RECORDS))


def walk(source: Path, _above: frozenset[Path] = frozenset()) -> Iterator[Path]:
    """A file; or the files and empty folders below a folder, through links, but not into runs or trials."""
    if not source.is_dir():
        yield source
        return
    if (real := source.resolve()) in _above:  # a link to a folder above
        return
    entries = [
        e for e in source.iterdir() if e.is_file() or e.is_dir() and e.name != RECORDS and not _is_run(e)
    ]
    if not entries:
        yield source
    for entry in sorted(entries):
        yield from walk(entry, _above | {real})
