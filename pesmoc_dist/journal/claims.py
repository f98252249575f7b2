"""One writer among several hosts, where each host has locks of its own, as on NFS with `nolock`.

A writer makes an empty file in the folder, its claim, and may go on only if it then sees no other. It touches
the claim every second. Whoever finds one that has fallen silent deletes it. Its holder may only have been
paused, so a writer also touches its claim before each write, and stops if that is gone.
"""

from __future__ import annotations

import contextlib
import hashlib
import os
import secrets
import socket
import threading
import time
from dataclasses import dataclass
from pathlib import Path

import psutil

PREFIX = ".lock-"
HEARTBEAT = 1.0  # seconds
LONGEST_SILENCE = 30.0  # seconds after which a claim lapses
# A claim's age rests on two clocks, so even one that looks old is watched for so many heartbeats.
LEAST_WATCH = 4


def _machine() -> str:
    """Two machines may have one name."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text()
    except OSError:
        boot = ""
    return hashlib.sha256(os.fsencode(boot + socket.gethostname())).hexdigest()[:8]


def _birth(pid: int, folder: Path) -> str | None:
    """What tells a living process from others that have had its number, and its folder from a copy."""
    with contextlib.suppress(psutil.Error, OSError):
        if (process := psutil.Process(pid)).status() != psutil.STATUS_ZOMBIE:
            since_boot = abs(process.create_time() - psutil.boot_time())  # both move when the clock is set
            return f"{since_boot:.2f}.{folder.stat().st_ino}"
    return None


@dataclass(frozen=True)
class Claim:
    """Its name says everything, so that it needs no room on a full disk."""

    path: Path
    command: str
    pid: str
    birth: str
    machine: str
    token: str
    host: str

    def __str__(self) -> str:
        return f"{self.command}, process {self.pid} on {self.host}"

    @classmethod
    def make(cls, folder: Path, command: str) -> Claim:
        pid, host = os.getpid(), socket.gethostname().replace(os.sep, "_")
        fields = [command, str(pid), str(_birth(pid, folder)), _machine(), secrets.token_hex(4), host]
        path = folder / (PREFIX + "-".join(fields))
        path.touch(exist_ok=False)
        return cls(path, *fields)

    @property
    def has_died_here(self) -> bool:
        return self.machine == _machine() and _birth(int(self.pid), self.path.parent) != self.birth

    def touched(self) -> float | None:
        """None if it is gone. It is opened, because NFS would otherwise answer from its cache."""
        try:
            with self.path.open("rb") as file:
                return os.fstat(file.fileno()).st_mtime
        except FileNotFoundError:
            return None
        except OSError:  # it is another user's, or was deleted on another host just now
            with contextlib.suppress(OSError):
                return self.path.stat().st_mtime
            return None

    def looks_alive(self) -> bool:
        """At one glance, which is not enough to delete it."""
        return not self.has_died_here and time.time() - (self.touched() or 0.0) < LONGEST_SILENCE

    def renew(self) -> bool:
        """False if it is gone. Raises OSError if the file system does not say."""
        with contextlib.suppress(OSError):
            os.utime(self.path)
            return True
        try:
            self.path.stat()
        except FileNotFoundError:
            return False
        return True

    def keep_alive(self, released: threading.Event) -> None:
        while not released.wait(HEARTBEAT):
            with contextlib.suppress(OSError):
                self.renew()


def claims(folder: Path) -> list[Claim]:
    named = ((path, path.name.removeprefix(PREFIX).split("-", 5)) for path in folder.glob(f"{PREFIX}*"))
    return [Claim(path, *fields) for path, fields in named if len(fields) == 6 and fields[1].isdecimal()]


class Watch:
    """Follows another's claim, until that shows a sign of life or lapses."""

    def __init__(self, claim: Claim) -> None:
        self.claim, self.has_answered = claim, False
        self._touched, self._since = claim.touched(), time.monotonic()

    def has_lapsed(self) -> bool:
        if (touched := self.claim.touched()) != self._touched:
            self._touched, self._since = touched, time.monotonic()
            self.has_answered = touched is not None
        silence = time.monotonic() - self._since
        return silence > LONGEST_SILENCE or silence > LEAST_WATCH * HEARTBEAT and not self.claim.looks_alive()
