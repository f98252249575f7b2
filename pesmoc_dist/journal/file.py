"""The journal file: one strict JSON object a line, only appended to. See docs/reference/run-folder.md."""

from __future__ import annotations

import contextlib
import json
import logging
import math
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pesmoc_dist.journal.durable import sync_folder, write_synced
from pesmoc_dist.problem import ProblemError
from pesmoc_dist.problem.plain import plain

FIRST_FORMAT = 1
# The same lines, in a run with approximating tasks, whose results a reader of format 1 could take for fine.
COARSE_FORMAT = 2
# And with settings, seeds or trials of `pesmoc verify`, which an earlier reader would take for plain designs.
ROBUST_FORMAT = 3
FORMAT = ROBUST_FORMAT  # the newest that can be read
JOURNAL = "journal.jsonl"
TORN = "journal.torn"
LARGEST_VALUE = 1_000_000  # characters of JSON for one extra output; every command reads the whole journal
BEGINNINGS = ("start", "retry", "attempt")  # the events after which an attempt at a trial begins
MORE = "more"  # on a line that counts only with the next
NOT_FINITE = ("nan", "inf", "-inf")

Event = dict[str, Any]


def _strict(value: Any) -> Any:
    """Strict JSON has no NaN and no infinity, so those are tagged."""
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    value = plain(value)
    return {"$float": repr(value)} if isinstance(value, float) and not math.isfinite(value) else value


def storable(value: Any) -> Any:
    """Anything that a simulation may return, as strict JSON of a bounded size."""
    try:
        strict = _strict(plain(value))
        size = len(json.dumps(strict, allow_nan=False))
    except Exception as error:  # an object whose own methods raise
        return f"(not recorded: {type(error).__name__} while storing a {type(value).__name__})"
    return strict if size <= LARGEST_VALUE else f"(not recorded: {size:,} characters; write it to a file)"


def _restore(pairs: dict[str, Any]) -> Any:
    return float(pairs["$float"]) if len(pairs) == 1 and pairs.get("$float") in NOT_FINITE else pairs


def encode(event: Event) -> bytes:
    return json.dumps(_strict(event), allow_nan=False).encode() + b"\n"


def decode(line: bytes) -> Event | None:
    """The event on a line; None if it holds none."""
    try:
        event = json.loads(line, object_hook=_restore)
    except (ValueError, RecursionError):
        return None
    return event if isinstance(event, dict) else None


def damaged(path: Path, line: int) -> ProblemError:
    return ProblemError(
        f"{path}: line {line} is damaged. Nothing was changed. Mend that line or restore the file from a "
        "copy, or run with --fresh, which moves this run aside."
    )


def _check_header(path: Path, header: Event) -> None:
    version = header.get("format")
    if not isinstance(version, int) or version < 1:
        raise damaged(path, 1)
    if version > FORMAT:
        raise ProblemError(
            f"{path}: this journal has format {version}, and this version of pesmoc-dist reads up to "
            f"format {FORMAT}. Upgrade pesmoc-dist, or choose another folder with --out."
        )


class Reader:
    """Follows a journal, also while another process appends to it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.offset = 0  # bytes that held whole events
        self.lines = 0

    def read(self) -> list[Event]:
        """The events since the last call. A last write that is torn, or still going on, is left."""
        try:
            with self.path.open("rb") as file:
                file.seek(self.offset)
                lines = file.readlines()
        except FileNotFoundError:
            return []
        events: list[Event] = []
        whole, offset, number = 0, self.offset, self.lines
        for index, line in enumerate(lines):
            if line.strip():
                event = decode(line)
                if event is None and any(later.strip() for later in lines[index + 1 :]):
                    raise damaged(self.path, number + 1)
                if event is None:
                    break
                if not offset:
                    _check_header(self.path, event)
                events.append(event)
            offset, number = offset + len(line), number + line.endswith(b"\n")
            if not (events and events[-1].get(MORE)):
                whole, self.offset, self.lines = len(events), offset, number
        return events[:whole]


class Writer:
    """Appends events, which are on the disk when `append` returns. Hold the folder's lock first."""

    def __init__(self, path: Path, whole: int) -> None:
        """`whole` is how many bytes of the file hold whole events; the rest is set aside."""
        self.path = path
        self.file = path.open("a+b", buffering=0)
        try:
            self._set_aside(whole)
        except OSError:
            self.file.close()
            raise
        self._whole = whole
        self.file.seek(max(whole - 1, 0))
        self._line_end = b"" if self.file.read(1) in (b"", b"\n") else b"\n"  # which the last event lacks
        # Windows and some network file systems cannot do this, and have no need to.
        with contextlib.suppress(OSError):
            sync_folder(path.parent)

    def _set_aside(self, whole: int) -> None:
        self.file.seek(whole)
        if fragment := self.file.read():
            write_synced(self.path.with_name(TORN), fragment.rstrip(b"\n") + b"\n", append=True)
            self.file.truncate(whole)
            logging.getLogger("pesmoc_dist").warning(
                "The journal's last line was cut short when the run ended; it was moved to %s.", TORN
            )

    def append(self, lines: Sequence[bytes]) -> None:
        """All of these lines or none. After an OSError, as on a full disk, the call may be repeated."""
        data = self._line_end + b"".join(lines)
        try:
            self._drop_partial_write()
            rest = memoryview(data)
            while rest:
                rest = rest[self.file.write(rest) :]
            os.fsync(self.file.fileno())
        except OSError as error:
            # A copy-on-write disk may be too full even to shorten a file; the next call tries again.
            with contextlib.suppress(OSError):
                self._drop_partial_write()
            raise OSError(error.errno, error.strerror, str(self.path)) from None
        self._whole += len(data)
        self._line_end = b""

    def raise_format(self, version: int) -> None:
        """The one change ever made in place: a single digit of the first line, so no crash can tear it."""
        with self.path.open("r+b", buffering=0) as file:
            digit = re.search(rb'"format"\s*:\s*(\d)', file.readline())
            if digit is None:
                raise damaged(self.path, 1)
            file.seek(digit.start(1))
            file.write(str(version).encode())
            os.fsync(file.fileno())

    def _drop_partial_write(self) -> None:
        if self.file.seek(0, os.SEEK_END) > self._whole:
            self.file.truncate(self._whole)

    def close(self) -> None:
        self.file.close()
