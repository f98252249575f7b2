"""A trial's folder: opening it, its logs, and what it keeps afterwards."""

from __future__ import annotations

import contextlib
import fnmatch
import itertools
from pathlib import Path

from pesmoc_dist.evaluate.inputs import Inputs, contents, handed_on
from pesmoc_dist.evaluate.messages import RECORDS, STDERR, STDOUT, TaskSpec

TAIL = 8192  # bytes at the end of a log in which its last lines are sought


def set_aside(folder: Path) -> None:
    """Move an earlier attempt out of the way, to `<id>.attempt-<n>`, where a solver's checkpoint survives."""
    if not folder.exists() or not any(folder.iterdir()):
        return
    names = (folder.with_name(f"{folder.name}.attempt-{n}") for n in itertools.count(1))
    folder.rename(next(name for name in names if not name.exists()))


def open_folder(folder: Path) -> None:
    """Give an attempt a new folder with empty logs, so that no earlier result can pass for its own."""
    set_aside(folder)
    (folder / RECORDS).mkdir(parents=True)
    for name in (STDOUT, STDERR):
        (folder / name).touch()


def apply_keep(spec: TaskSpec, folder: Path) -> None:
    """Delete what a successful trial need not keep. Whatever a later task starts with stays."""
    if spec.keep is None:
        return
    needed = set(handed_on(folder)) if spec.has_downstream else set()
    needed.update(Inputs(folder).pictures(spec.pictures))
    for name in list(contents(folder)):
        if name not in needed and not any(_matches(Path(name), pattern) for pattern in spec.keep):
            _delete(folder, Path(name))


def _delete(folder: Path, name: Path) -> None:
    """Delete a file, a link or an empty folder, and the folders that this leaves empty."""
    with contextlib.suppress(OSError):
        (folder / name).unlink()
    for level in (name, *name.parents[:-1]):
        with contextlib.suppress(OSError):
            (folder / level).rmdir()


def _matches(path: Path, pattern: str) -> bool:
    """Whether a pattern names this file or a folder above it, by its whole path or by its name."""
    pattern = str(Path(pattern))
    names = [str(name) for level in (path, *path.parents) for name in (level, level.name)]
    patterns = {pattern, pattern.replace("**/", "")}
    return pattern in names or any(fnmatch.fnmatchcase(n, p) for n in names if n.strip(".") for p in patterns)


def tail(path: Path, lines: int, *, start: int = 0) -> list[str]:
    """The last lines of a log that are not blank, from the offset `start` on."""
    try:
        with path.open("rb") as log:
            log.seek(max(start, path.stat().st_size - TAIL))
            text = log.read().decode(errors="replace")
    except OSError:
        return []
    return [line.rstrip() for line in text.splitlines() if line.strip()][-lines:]


def last_words(folder: Path, lines: int) -> list[str]:
    """What a trial last said, on standard error if it used that."""
    return tail(folder / STDERR, lines) or tail(folder / STDOUT, lines)
