"""The files of a trial that a wildcard stands for, in the order in which a solver numbered them."""

from __future__ import annotations

import glob
import os
import re
from pathlib import Path

# A sign counts only at a name's start, and a point only where there is no second one, as in 1.2.10.
NUMBER = re.compile(r"((?:^-)?(?<![\d.])\d+(?:\.\d+(?!\.?\d)|(?!\.\d))(?:[eE][-+]\d+)?(?!\d)|\d+)")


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
