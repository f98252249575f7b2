"""One writer for a run folder.

A POSIX record lock ends with its process, however that ends, and no child inherits it. It does not
exclude its own process, where closing any handle on the file would even release it: hence `_held`. On some
shared file systems it excludes no other host either: hence the claim that goes with it.

`filelock` serves only where there are no record locks, as on Windows. On POSIX it uses flock, which does not
exclude the record locks of earlier versions, and cannot be asked about without being taken.
"""

from __future__ import annotations

import contextlib
import errno
import logging
import os
import random
import socket
import threading
import time
from pathlib import Path

from pesmoc_dist.journal import claims
from pesmoc_dist.journal.claims import Claim, Watch
from pesmoc_dist.problem import ProblemError

LOCK = ".lock"
PATIENCE = 600.0  # seconds to wait for an ask, tell or report, which end by themselves
TAKEN = (errno.EACCES, errno.EAGAIN)
LONG_COMMANDS = ("run", "try", "verify")
NAME_AT = 1 if os.name == "nt" else 0  # Windows lets nobody else read the byte that is locked
WAITING = "Waiting for pesmoc %s to leave %s. If it was killed, that takes at most %g s."

log = logging.getLogger("pesmoc_dist")
_held: set[tuple[int, Path]] = set()
_guard = threading.Lock()


class FolderBusy(ProblemError):
    """Another process is writing to this run folder."""


def _busy(folder: Path, holder: str) -> FolderBusy:
    return FolderBusy(
        f"{folder} is in use: another coordinator is already running there ({holder}). "
        "Wait for it or stop it, or choose another folder with --out."
    )


def _try_lock(handle: int, *, keep: bool) -> bool:
    """Whether the lock was free. Closing the handle releases it."""
    if not hasattr(os, "lockf"):
        from filelock import lock_descriptor

        return lock_descriptor(handle, blocking=False)
    try:
        os.lseek(handle, 0, os.SEEK_SET)
        os.lockf(handle, os.F_TLOCK if keep else os.F_TEST, 0)
    except OSError as error:
        if error.errno not in TAKEN:
            raise
        return False
    return True


class FolderLock:
    def __init__(self, folder: Path, command: str) -> None:
        self.key = (os.getpid(), folder.resolve())
        self._folder, self._command = folder.resolve(), command
        self._claim: Claim | None = None
        self._released = threading.Event()
        with _guard:
            if self.key in _held:
                raise _busy(folder, "this process")
            self.handle = os.open(folder / LOCK, os.O_RDWR | os.O_CREAT, 0o666)
            _held.add(self.key)
        try:
            self._take(folder)
            try:
                self._stake_claim()
            except OSError as error:  # as on a full disk, where a command that writes nothing must still work
                self._unclaimed = error
            self._sign(f"{command}, process {os.getpid()} on {socket.gethostname()}")
        except BaseException:
            self._close()
            raise

    @property
    def token(self) -> str:
        """What tells this holder from every other."""
        return self._claim.token if self._claim else ""

    def _take(self, folder: Path) -> None:
        began, told = time.monotonic(), False
        while True:
            try:
                if _try_lock(self.handle, keep=True):
                    return
            except OSError:  # this file system has no locks, and the claim must do
                return
            holder = self._holder()
            # The short wait lets a new holder replace its predecessor's name.
            waited = time.monotonic() - began
            if waited > (0.3 if holder.startswith(LONG_COMMANDS) else PATIENCE):
                raise _busy(folder, f"pesmoc {holder}")
            if waited > 3.0 and not told:
                log.warning("Waiting for pesmoc %s to leave %s.", holder, folder)
                told = True
            time.sleep(0.1)

    def _stake_claim(self) -> None:
        while self._claim is None:
            for other in claims.claims(self._folder):
                self._outwait(other)
            claim = Claim.make(self._folder, self._command)
            if claims.claims(self._folder) == [claim]:
                self._claim = claim
            else:  # two came at once, and both step back
                claim.path.unlink(missing_ok=True)
                time.sleep(random.SystemRandom().uniform(0.0, claims.HEARTBEAT))
        threading.Thread(target=self._claim.keep_alive, args=[self._released], daemon=True).start()

    def _outwait(self, other: Claim) -> None:
        """Return once the claim is gone. One of a living `run` or `try` is not waited for."""
        if other.has_died_here:
            return other.path.unlink(missing_ok=True)
        watch, began, told = Watch(other), time.monotonic(), False
        while not watch.has_lapsed():
            if other.touched() is None:
                return None
            waited = time.monotonic() - began
            if watch.has_answered and waited > (0.0 if other.command in LONG_COMMANDS else PATIENCE):
                raise _busy(self._folder, f"pesmoc {other}")
            if waited > 3 * claims.HEARTBEAT and not told:
                log.warning(WAITING, other, self._folder, claims.LONGEST_SILENCE)
                told = True
            time.sleep(claims.HEARTBEAT / 10)
        log.warning("pesmoc %s gives no sign of life, so this command takes over %s.", other, self._folder)
        other.path.unlink(missing_ok=True)
        return time.sleep(claims.HEARTBEAT)  # for a write that it began just now

    def confirm(self) -> None:
        """Call it before each write. Raises `FolderBusy` if the folder was taken over during a pause."""
        if self._claim is None:
            raise self._unclaimed
        if not self._claim.renew():
            raise FolderBusy(
                f"{self._folder} was moved, or another command took it over while this one was paused or cut "
                "off. This one writes no more. If no other is running there, give the same command again."
            )

    def _sign(self, name: str) -> None:
        with contextlib.suppress(OSError):  # the lock holds on a full disk too
            os.ftruncate(self.handle, 0)
            os.lseek(self.handle, NAME_AT, os.SEEK_SET)
            os.write(self.handle, name.encode())

    def _holder(self) -> str:
        os.lseek(self.handle, NAME_AT, os.SEEK_SET)
        return os.read(self.handle, 200).decode(errors="replace")

    def release(self) -> None:
        self._sign("")
        self._close()

    def _close(self) -> None:
        self._released.set()
        if self._claim is not None:
            with contextlib.suppress(OSError):
                self._claim.path.unlink()
        with _guard:
            os.close(self.handle)
            _held.discard(self.key)


def is_locked(folder: Path) -> bool:
    """Whether a process is writing to this folder now."""
    with _guard:
        if (os.getpid(), folder.resolve()) in _held:
            return True
        if any(claim.looks_alive() for claim in claims.claims(folder)):
            return True
        try:
            with (folder / LOCK).open("rb") as file:
                return not _try_lock(file.fileno(), keep=False)
        except OSError:
            return False
