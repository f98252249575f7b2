"""Writes that outlast a crash or a power cut. It imports nothing that a runner may lack."""

from __future__ import annotations

import os
from pathlib import Path


def write_synced(path: Path, content: bytes, *, append: bool = False) -> None:
    """The content is on the disk when this returns."""
    with path.open("ab" if append else "wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def sync_folder(path: Path) -> None:
    """Put a folder's new names on the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def write_atomically(path: Path, text: str) -> Path:
    """A reader, or a crash, finds the old file or the new one, never a part."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        write_synced(draft, text.encode(errors="backslashreplace"))
        return draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
