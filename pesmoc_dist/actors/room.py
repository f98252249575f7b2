"""Waiting for room on the disk that holds the run's folder."""

from __future__ import annotations

import errno
import logging
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from pesmoc_dist.evaluate import disk

Answer = TypeVar("Answer")

log = logging.getLogger("pesmoc_dist")

LOOK_AGAIN = 0.5  # seconds


class Room:
    """Shared by a job's threads, so that a full disk is said once however many of them wait for it."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._lock = threading.Lock()
        self._waiting = 0

    def write(self, write: Callable[[], Answer], give_up: Callable[[], bool]) -> Answer:
        """Call `write` until the disk takes it. Once `give_up` is true, its error is raised."""
        try:
            return write()
        except OSError as error:
            if not disk.is_disk_full(error):
                raise
        self._count(+1)
        try:
            while True:
                time.sleep(LOOK_AGAIN)
                try:
                    if give_up() or not disk.is_full(self._folder):
                        return write()
                except OSError as error:
                    if not disk.is_disk_full(error) or give_up():
                        raise
        finally:
            self._count(-1)

    def wait(self, give_up: Callable[[], bool]) -> None:
        """Return when a small file fits, or `give_up` is true."""

        def probe() -> None:
            if not give_up() and disk.is_full(self._folder):
                raise OSError(errno.ENOSPC, "full")

        self.write(probe, give_up)

    def _count(self, change: int) -> None:
        with self._lock:
            if not self._waiting:
                log.warning(
                    "The disk %s is full, so nothing more can be written in %s. Running trials go on, and "
                    "their results are held. Make room, and the run goes on by itself.",
                    disk.mount_point(self._folder),
                    self._folder,
                )
            self._waiting += change
