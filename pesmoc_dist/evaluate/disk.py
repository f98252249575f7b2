"""Noticing a full disk, and foreseeing one."""

from __future__ import annotations

import contextlib
import errno
import os
import re
import shutil
import tempfile
from collections.abc import Iterable
from pathlib import Path

# A disk with fewer free bytes than this counts as full.
LEAST_ROOM = 2**16
SMALLEST_BLOCK = 512
SAYS_FULL = re.compile(
    r"no space left on device|disk quota exceeded|disk (?:is )?full(?! \w)|ENOSPC", re.IGNORECASE
)


def _existing(path: Path) -> Path:
    return next(folder for folder in (path.resolve(), *path.resolve().parents) if folder.exists())


def mount_point(path: Path) -> str:
    """The name by which `df` lists the disk that holds `path`."""
    path = _existing(path)
    return str(next(folder for folder in (path, *path.parents) if os.path.ismount(folder)))


def is_disk_full(error: OSError) -> bool:
    return error.errno in (errno.ENOSPC, errno.EDQUOT)


def is_full(path: Path) -> bool:
    """Whether a small file cannot be written there. It is tried, since a quota shows in no other way."""
    try:
        with tempfile.TemporaryFile(dir=_existing(path), buffering=0) as probe:
            return probe.write(os.urandom(LEAST_ROOM)) != LEAST_ROOM
    except OSError as error:
        return is_disk_full(error)


def full_disk(folder: Path, said: Iterable[str]) -> str | None:
    """The disk that a failed trial ran out of. A solver may have tidied up, so what it `said` counts."""
    if is_full(folder):
        return mount_point(folder)
    if not any(map(SAYS_FULL.search, said)):
        return None
    places = [folder, Path(os.environ.get("TMPDIR") or "/tmp")]
    return mount_point(min(places, key=lambda place: shutil.disk_usage(_existing(place)).free))


def may_have_cut_short(folder: Path, files: Iterable[str]) -> bool:
    """Whether the disk is full and one of these files ends where a block does, as a refused write leaves it.

    Many solvers ignore a failed write and exit with 0, and an early iteration would pass for the last.
    """
    sizes = (path.stat().st_size for name in files if (path := folder / name).is_file())
    return any(size % SMALLEST_BLOCK == 0 for size in sizes) and is_full(folder)


def size_of(folder: Path) -> int:
    """The bytes that a folder takes on its disk. Links count as nothing."""
    total = 0
    for parent, _, names in os.walk(folder):
        for name in names:
            with contextlib.suppress(OSError):
                total += Path(parent, name).lstat().st_blocks * 512
    return total


def in_words(size: float) -> str:
    for unit in ("kB", "MB", "GB"):
        if (size := size / 1000) < 999.5:
            return f"{size:.3g} {unit}"
    return f"{size / 1000:.3g} TB"


def room_warning(trials: Path, bytes_a_trial: float, trials_left: float) -> str | None:
    """A warning if the trials still to come will not fit the disk that holds the folder `trials`."""
    needed, free = bytes_a_trial * trials_left, shutil.disk_usage(_existing(trials)).free
    if needed <= free:
        return None
    return (
        f"This run will not fit its disk: {trials_left:.0f} more trials of {in_words(bytes_a_trial)} need "
        f"{in_words(needed)}, and {mount_point(trials)} has {in_words(free)} free. List large inputs under a "
        "task's `links`, name the files to `keep`, or choose another disk with --out."
    )
