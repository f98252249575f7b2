"""`along`: one column of a table against another, from a trial's file or from a target's."""

from __future__ import annotations

import re
from collections import deque
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path

from pesmoc_dist.evaluate.reading import columns, rows
from pesmoc_dist.evaluate.reading.found import Unreadable, finite
from pesmoc_dist.evaluate.reading.text import TextFile
from pesmoc_dist.problem import limits
from pesmoc_dist.problem.errors import ProblemError, about, shown
from pesmoc_dist.problem.records import Read
from pesmoc_dist.problem.text import OLD_EXCEL, XLSX, read_bytes

Points = tuple[list[float], list[float]]


def find(file: TextFile, rule: Read, notes: set[str]) -> Points:
    """The places and the values; none if there is no such table."""
    places, values = (columns.find(file, replace(rule, column=c), notes) for c in (rule.along, rule.column))
    rows = zip_longest(places, values, fillvalue=("", 0))
    points: Points = [], []
    for (x, x_line), (y, y_line) in deque(rows, maxlen=rule.last) if rule.last else rows:
        if x_line != y_line:
            line, lacking = min(
                each for each in [(x_line, repr(rule.column)), (y_line, repr(rule.along))] if each[0]
            )
            raise Unreadable(f"the row in line {line} has no column {lacking}")
        points[0].append(finite(x, x_line))
        points[1].append(finite(y, y_line))
    return points


def read_target(path: Path, rule: Read) -> Points:
    """A curve under `curves`. What would be a warning about a trial's file is refused here."""
    with about(str(rule.file)):
        if read_bytes(path, limits.TARGET_BYTES).startswith((XLSX, OLD_EXCEL)):
            raise ProblemError("this is a workbook. Save its sheet as CSV.")
        file, notes = TextFile(path), set[str]()
        try:
            points = find(file, rule, notes)
        except Unreadable as cause:
            raise ProblemError(f"{cause}. Mend the file, or the rule.") from None
        if not points[0]:
            nearest = file.nearest([name for name in (rule.column, rule.along) if isinstance(name, str)])
            raise ProblemError(
                f"there is no table with the columns {rule.column!r} and {rule.along!r}. {nearest}."
            )
        if not (rule.where or rule.table or rule.lines):
            _check_no_row_is_lost(file, rule)
        if doubts := notes - {columns.ANOTHER_TABLE}:
            raise ProblemError(f"{min(doubts)}. Make the file one plain table, or say which part is meant.")
        return points


def _check_no_row_is_lost(file: TextFile, rule: Read) -> None:
    """In a solver's log, a line that begins with a word or #N/A is a remark. Here it is a damaged row."""
    taken = {line for _, line in columns.find(file, rule, set())}
    lines, first = "".join(block.text for block in file.blocks()).split("\n"), min(taken)
    if (layout := rows.Layout.of(lines[first - 1], vectors=True)) is None:
        return
    for number, line in enumerate(lines[: max(taken) + 1], 1):
        is_remark = rows.COMMENT.match(line) and not re.match(r"#[A-Z/0]+[!?]|#N/A", line)
        if number >= first - 1 and number not in taken and not is_remark:
            cells = layout.split(line)
            if len(cells) == layout.width and cells[1:] and any(map(rows.NUMERIC.fullmatch, cells[1:])):
                raise ProblemError(
                    f"line {number} begins with {shown(cells[0])}. Give a number, or remove the row."
                )
