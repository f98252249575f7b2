"""The latest value of a name, while the solver is still writing it. No look starts from the top.

Each look hands the new whole lines to the usual reader, behind the few old ones that it needs, as a header.
"""

from __future__ import annotations

import math
import os
from collections import deque
from collections.abc import Collection
from itertools import pairwise
from pathlib import Path

from pesmoc_dist.evaluate.inputs import Inputs
from pesmoc_dist.evaluate.reading import columns, outputs, printed
from pesmoc_dist.evaluate.reading.found import NoNumber, Unreadable, take
from pesmoc_dist.evaluate.reading.text import Block, Excerpt, TextFile
from pesmoc_dist.problem.records import Read

STRIDE = 2**20  # bytes of one look
BACKLOG = 8 * STRIDE  # beyond this, a reader of the last value skips ahead
MARK = 256  # bytes before the offset, by which a file that is written anew is told from one that grows
CONTEXT = 100  # lines


class Tail:
    """Follows the trial's own part of a file, or of the last that matches a wildcard."""

    def __init__(self, pattern: str, inputs: Inputs) -> None:
        self._pattern, self._inputs = pattern, inputs
        self._name, self._mark = "", b""
        self._offset = self._size = self._modified = self._no_skip_before = 0
        self._skipped_from: int | None = None
        self.behind = False  # whether there is more to read already

    def begins_anew(self) -> str | None:
        """If the file is another than before, or was written anew: what it held before the trial."""
        name = next(reversed(self._inputs.own_matches(self._pattern)), "")
        if not name or name == self._name and not self._is_rewritten():
            return None
        self._name, self._no_skip_before, self._skipped_from = name, 0, None
        self._move(self._inputs.written_from(name))
        return self._text(0, min(self._offset, STRIDE))

    def _is_rewritten(self) -> bool:
        """A small file that has changed without growing is, whatever it ends in."""
        status = self._path.stat()
        if status.st_size == self._size <= STRIDE and status.st_mtime_ns != self._modified:
            return True
        return self._bytes(self._offset - len(self._mark), self._offset) != self._mark

    def read(self, endings: tuple[bytes, ...] = ()) -> str:
        """Further whole lines. A last one that is half written waits, unless it has one of the `endings`."""
        if not self._name:
            return ""
        start, status = self._offset, self._path.stat()
        self._size, self._modified = status.st_size, status.st_mtime_ns
        data = self._bytes(start, start + STRIDE)
        whole = len(data) if data.endswith(endings) else max(data.rfind(b"\n"), data.rfind(b"\r")) + 1
        self.behind = len(data) == STRIDE
        self._move(start + (whole or self.behind * STRIDE))
        return self._text(start, start + whole)

    def catch_up(self, *, had_enough: bool) -> None:
        """For a reader of the last values: skip to the end if they come thick, and go back if none are there.

        Args:
            had_enough: Whether the last look alone found all the values that count.
        """
        if (start := self._skipped_from) is not None:
            self._skipped_from = None
            if not had_enough:
                self._no_skip_before, self.behind = self._offset, True
                self._move(start)
        elif had_enough and self._no_skip_before <= self._offset < self._size - BACKLOG:
            self._skipped_from, near_end = self._offset, self._size - STRIDE
            self._move(near_end + self._bytes(near_end, self._size).find(b"\n") + 1)

    @property
    def _path(self) -> Path:
        return self._inputs.folder / self._name

    def _move(self, offset: int) -> None:
        self._offset, self._mark = offset, self._bytes(max(offset - MARK, 0), offset)

    def _bytes(self, start: int, stop: int) -> bytes:
        with self._path.open("rb", buffering=0) as file:
            return os.pread(file.fileno(), stop - start, start)

    def _text(self, start: int, stop: int) -> str:
        return TextFile(self._path).between(start, stop) if stop > start else ""


class Printed:
    """A name without a rule, as `name = value` on standard output."""

    def __init__(self, name: str, others: Collection[str], tail: Tail) -> None:
        self.tail, self._followed, self._line = tail, printed.Followed(name, others), 1

    def look(self) -> object:
        """None while there is no value."""
        self.tail.begins_anew()
        block = Block(self._line, self.tail.read())
        self._line += block.text.count("\n")
        self.tail.catch_up(had_enough=self._followed.take(block))
        try:
            return found.value if (found := self._followed.latest()) else None
        except Unreadable:  # which fails the trial, if it is still so at the end
            return None


class Ruled:
    """A name with a rule under `read`. Text in a number's place is passed over, but not NaN."""

    def __init__(self, rule: Read, tail: Tail) -> None:
        self.rule, self.tail = rule, tail
        self._reset("")

    def _reset(self, earlier: str) -> None:
        self._head: list[str] | None = None  # the lines before the first value, or before a later header's
        self._since = earlier.splitlines(keepends=True)  # and those from the last value on
        self._old = len(self._since)  # of those, the ones that can hold no new value
        self._recent: deque[float] = deque(maxlen=self.rule.last or 1)
        self._value: float | None = None
        self._count = 0

    def look(self) -> float | None:
        """None while there is no value."""
        if (earlier := self.tail.begins_anew()) is not None:
            self._reset(earlier)
        text = self.tail.read((b"}",) if self.rule.key else ())
        if values := self._new_values(text) if text else []:
            self._take(values)
        if (self.rule.last or self.rule.take == "last") and not self.rule.lines:
            self.tail.catch_up(had_enough=len(values) >= (self.rule.last or 1))
        return self._value

    def _new_values(self, text: str) -> list[float]:
        head = self._head or []
        lines = [*head, *self._since, *(f"{line}\n" for line in text.removesuffix("\n").split("\n"))]
        try:
            found = list(outputs.find(Excerpt(Path(os.devnull), text="".join(lines)), self.rule, set()))
        except Unreadable:  # as while no row has what `where` wants
            found = []
        found = [(v, line) for v, line in found if line > len(head) + self._old and not isinstance(v, str)]
        since = lines[len(head) :]
        if found:
            self._renew_head(lines, [len(head) + (self._head is not None), *(line for _, line in found)])
            since, self._old = lines[found[-1][1] - 1 :], 1
        self._since = _ends(since)
        self._old = min(self._old, len(self._since))
        return [float(value) for value, _ in found]

    def _renew_head(self, lines: list[str], rows: list[int]) -> None:
        """A later header may reorder the columns. `rows` are the lines of the last old and the new values."""
        if self._head is None:
            self._head = _ends(lines[: rows[1] - 1])
        if isinstance(name := self.rule.column, str):
            for before, row in reversed(list(pairwise(rows))):
                gap = lines[before : row - 1]
                if any(
                    name.lower() in each.lower() and columns.is_header(each, lines[row - 1], name)
                    for each in gap
                ):
                    self._head = _ends(gap)
                    return

    def _take(self, values: list[float]) -> None:
        how, before = self.rule.take, [] if self._value is None else [self._value]
        self._recent.extend(values)
        self._count += len(values)
        if self.rule.last:
            self._value = _reduced(how, list(self._recent))
        elif how == "mean" and before:
            self._value = before[0] + (_reduced(how, values) - before[0]) * len(values) / self._count
        else:
            self._value = _reduced(how, [*before, *values])


def _ends(lines: list[str]) -> list[str]:
    return lines if len(lines) <= 2 * CONTEXT else [*lines[:CONTEXT], *lines[-CONTEXT:]]


def _reduced(how: str, values: list[float]) -> float:
    try:
        taken = take(how, ((value, 0) for value in values))
    except NoNumber as cause:
        return float(cause.value)
    return taken.value if taken else math.nan
