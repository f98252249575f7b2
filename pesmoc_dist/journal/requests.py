"""Requests to a running job, as files in its folder. So whoever may write there can steer, and nobody else.

A command writes `.request-<job>-<id>.waiting`. The job takes it by renaming it, and the command withdraws it
by deleting it, so only one of them succeeds. The job records it under its id, in one write that counts whole
or not at all, and then leaves an answer. The journal is the truth: an answer may be lost.

`<job>` is the token of the job's claim on the folder, so no later job takes a request that was left behind.
"""

from __future__ import annotations

import contextlib
import hashlib
import os
import secrets
import time
from dataclasses import dataclass
from pathlib import Path

from pesmoc_dist.journal.durable import write_atomically
from pesmoc_dist.journal.file import JOURNAL, Event, Reader, decode, encode
from pesmoc_dist.journal.task_changes import SIMULATING

PREFIX = ".request-"
REQUEST, SERVED = "request", "served"  # events: it is recorded; its trials are no longer due
WAITING, TAKEN, ANSWERED = ".waiting", ".taken", ".answered"


def new_id() -> str:
    """They sort by age."""
    return f"{time.time_ns():x}{secrets.token_hex(4)}"


def _checksum(line: bytes) -> bytes:
    return hashlib.sha256(line).hexdigest().encode()


@dataclass(frozen=True)
class RequestFile:
    folder: Path
    job: str
    id: str

    def _path(self, state: str) -> Path:
        return self.folder / f"{PREFIX}{self.job}-{self.id}{state}"

    def post(self, request: Event) -> None:
        line = encode(request)
        write_atomically(self._path(WAITING), (_checksum(line) + b"\n" + line).decode())

    def withdraw(self) -> bool:
        """Whether the job can no longer come to record it."""
        self._path(WAITING).unlink(missing_ok=True)
        return not self.is_pending()

    def is_pending(self) -> bool:
        # They are opened, because NFS would otherwise answer from its cache.
        for state in (WAITING, TAKEN):
            with contextlib.suppress(FileNotFoundError), self._path(state).open("rb"):
                return True
        return False

    def collect(self) -> Event | None:
        """The answer, if there is one. It is there before the request stops being pending."""
        try:
            return decode(self._path(ANSWERED).read_bytes())
        except OSError:
            return None
        finally:
            with contextlib.suppress(OSError):
                self._path(ANSWERED).unlink()

    def take(self) -> bool:
        """False if it was withdrawn."""
        try:
            self._path(WAITING).rename(self._path(TAKEN))
        except OSError:
            return False
        return True

    def read(self) -> Event:
        path = self._path(TAKEN)
        checksum, _, line = (path.read_bytes() if path.is_file() else b"").partition(b"\n")
        if checksum != _checksum(line) or (request := decode(line)) is None:
            raise OSError(f"{path.name} is damaged")
        return request

    def answer(self, answer: Event) -> None:
        with contextlib.suppress(OSError):
            write_atomically(self._path(ANSWERED), encode(answer).decode())
        with contextlib.suppress(OSError):
            self._path(TAKEN).unlink()


def waiting(folder: Path, job: str) -> list[RequestFile]:
    """The oldest first."""
    with contextlib.suppress(OSError):
        paths = sorted(folder.glob(f"{PREFIX}{job}-*{WAITING}"))
        return [RequestFile(folder, job, path.stem.removeprefix(f"{PREFIX}{job}-")) for path in paths]
    return []


def sweep(folder: Path, job: str) -> None:
    """Delete what is left of the requests to earlier jobs, drafts included."""
    for path in (*folder.glob(f"{PREFIX}*"), *folder.glob(f".{PREFIX}*")):
        if f"{PREFIX}{job}-" not in path.name:
            with contextlib.suppress(OSError):
                path.unlink()


def find(events: list[Event], kind: str, id: str) -> Event | None:
    return next((event for event in events if event["event"] == kind and event.get(REQUEST) == id), None)


def unserved(events: list[Event]) -> dict[str, Event]:
    """The requests of `try` and `verify` that may be due more trials, by id, the oldest first."""
    found = {}
    for event in events:
        if event["event"] == REQUEST and event["command"] in SIMULATING:
            found[event[REQUEST]] = event
        elif event["event"] == SERVED:
            found.pop(event[REQUEST], None)
    return found


def recorded(folder: Path, id: str) -> Event | None:
    """A request's event, if that is on the disk."""
    if event := find(Reader(folder / JOURNAL).read(), REQUEST, id):
        with (folder / JOURNAL).open("rb") as journal:
            os.fsync(journal.fileno())  # its writer may have died before it could
    return event
