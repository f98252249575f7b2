"""Things that depend on one another, such as tasks or formulas, put in order; and files, by their names."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from pesmoc_dist.problem.errors import ProblemError

# A sign counts only at a name's start, and a point only where there is no second one, as in 1.2.10.
NUMBER = re.compile(r"((?:^-)?(?<![\d.])\d+(?:\.\d+(?!\.?\d)|(?!\.\d))(?:[eE][-+]\d+)?(?!\d)|\d+)")


def in_order(needs: Mapping[str, Iterable[str]], key: str, wanted: Iterable[str] | None = None) -> list[str]:
    """The `wanted` names (by default all) and what they need, each after its needs.

    A cycle is refused, with `key` as its place in the config.
    """
    done: dict[str, None] = {}

    def visit(name: str, path: tuple[str, ...]) -> None:
        if name in path:
            cycle = " -> ".join([*path[path.index(name) :], name])
            raise ProblemError(f"{key}: {cycle} is a cycle. Remove one of these circular references.")
        if name not in done:
            for other in needs[name]:
                visit(other, (*path, name))
            done[name] = None

    for name in needs if wanted is None else wanted:
        visit(name, ())
    return list(done)


def natural(path: str) -> list[list[str | float]]:
    """A key by which 10 comes after 9, and 0.5 after 0.25 and 1e-05."""
    names = map(NUMBER.split, Path(path).parts)
    return [[float(part) if place % 2 else part for place, part in enumerate(name)] for name in names]


def matching_files(pattern: str, folder: Path) -> list[str]:
    """The files that a wildcard stands for, by their paths from the folder, in natural order."""
    if os.path.isfile(folder / pattern):  # noqa: PTH113 - never raises. A file may be called a[1].txt.
        return [os.path.normpath(pattern)]
    found = glob.glob(pattern, root_dir=folder, recursive=True)  # noqa: PTH207
    names = sorted({os.path.normpath(name) for name in found if (folder / name).is_file()})
    return sorted(names, key=natural)
