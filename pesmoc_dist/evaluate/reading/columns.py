"""`read: {column: ...}`: one column of a table that may lie among other text, as in a solver's log."""

from __future__ import annotations

import math
import re
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain

from pesmoc_dist.evaluate.reading import rows
from pesmoc_dist.evaluate.reading.found import Unreadable
from pesmoc_dist.evaluate.reading.numbers import Value, whole_number
from pesmoc_dist.evaluate.reading.rows import Misfit
from pesmoc_dist.evaluate.reading.text import Block, Excerpt, TextFile
from pesmoc_dist.problem.errors import listed
from pesmoc_dist.problem.records import Read
from pesmoc_dist.tables import wrapped

ANOTHER_TABLE = "rows under another header were left out"
MIXED_TABLES = "the rows differ in width, so they may belong to several tables"
AFTER_BRACKETS = (
    "what is in brackets may count as one column or several. A name from the header leaves no doubt"
)
IN_VECTOR = re.compile(r"[][(),]|^$")  # a cell that holds a vector, a piece of one, or nothing
HEADERS = 5  # lines above a row that hold the column's name, and are tried as its header
EARLIER = 0  # in place of the number of a line that was there before the trial

Found = Iterator[tuple[Value, int]]


def _lines(blocks: Iterable[Block]) -> Iterator[tuple[int, str]]:
    for block in blocks:
        yield from (
            (number, line) for number, line in enumerate(block.text.split("\n"), block.line) if line.strip()
        )


def find(file: TextFile, rule: Read, notes: set[str]) -> Found:
    """Each row's value and line. Anything doubtful that was passed over is added to `notes`."""
    assert rule.column is not None
    found = _column(file, rule.column, rule, notes)
    if rule.table:
        found = _of_table(found, _table_starts(file, rule.column, rule), rule.table)
    for column, wanted in (rule.where or {}).items():
        cells = _column(file, int(column) if column.isdecimal() else column, rule, notes, words=True)
        found = _where(found, cells, column, wanted)
    return found


def _table_starts(file: TextFile, column: str | int, rule: Read) -> list[int]:
    """Where each table begins: at the column's header or, if that is not repeated, after a gap."""
    row_lines, mentions = (line for _, line in _column(file, column, rule, set())), _mentions(str(column))
    next_row, headed, parted = next(row_lines, None), list[int](), list[int]()
    gap, row = True, ""
    maybe: deque[str] = deque(maxlen=HEADERS)  # lines that hold the name, since the last row
    header: list[str] = []  # the first table's words, which will do where its rows are wrapped

    def has_header() -> bool:
        return any(line.split() == header or is_header(line, row, str(column)) for line in maybe)

    for block in file.blocks():
        for number, line in enumerate(block.text.removesuffix("\n").split("\n"), block.line):
            if number == next_row:
                header, row = header or (maybe[-1].split() if maybe else []), line
                headed += [number] * (not headed or has_header())
                parted += [number] * gap
                gap, next_row = False, next((later for later in row_lines if later > number), None)
                maybe.clear()
            elif isinstance(column, str):
                maybe.extend([line] if mentions.search(line) else [])
                gap |= not line.strip()
            else:
                gap |= not wrapped.VALUES.fullmatch(line)
    if headed and has_header():  # a last table without rows, which the one before must not stand in for
        headed.append(number + 1)
    return headed if len(headed) > 1 else parted


def is_header(line: str, row: str, name: str) -> bool:
    """Whether the line names this column of such a row."""
    return any(NamedColumn(name, set(), vectors=vectors).fit(line, row) for vectors in (True, False))


def _of_table(found: Found, starts: list[int], table: str | int) -> Found:
    number = len(starts) if table == "last" else int(table)
    if starts and number > len(starts):
        raise Unreadable(f"table: there is no table {number}, but only {len(starts)}")
    first, end = [0, *starts, math.inf][number : number + 2] if starts else (0, 0)
    return ((value, line) for value, line in found if first <= line < end)


def _mentions(name: str) -> re.Pattern[str]:
    words = "|".join(map(re.escape, [name, *rows.vectors_of(name)]))
    return re.compile(rf"(?<!\w)(?:{words})(?!\w)", re.IGNORECASE)


def _where(found: Found, cells: Found, column: str, wanted: str) -> Found:
    """The values of the rows in which `cells` has the wanted one. A row that cannot tell is not skipped."""
    sought, seen = whole_number(wanted), dict[Value, None]()
    cell: Value = ""
    at: float = EARLIER
    matched = False
    for value, line in found:
        while at < line:
            cell, at = next(cells, ("", math.inf))
        if at == math.inf and not seen:
            raise Unreadable(f"where: the table has no column {column!r}")
        if at != line or isinstance(cell, Misfit):
            yield value if isinstance(value, Misfit) else Misfit(f"a row without {column}"), line
            continue
        cell = cell.strip("\"'") if isinstance(cell, str) else cell
        if cell == sought:
            matched = True
            yield value, line
        if len(seen) < 20:
            seen[cell] = None
    if seen and not matched:
        raise Unreadable(f"where: no row has {wanted!r} in the column {column!r}, which holds {listed(seen)}")


def _column(file: TextFile, column: str | int, rule: Read, notes: set[str], *, words: bool = False) -> Found:
    """Brackets can be read in two ways. The whole file is read in one, so that no row gives another column.

    A number counts the components of vectors only if nothing else gives a value, since configs rely on the
    plainer count. A name leaves no such doubt.

    Args:
        words: The column may hold words, which the plainer way would cut at their brackets.
    """
    if isinstance(column, str):
        read, ways = partial(_by_name, file, column, rule), (True, False)
    else:
        read, ways = partial(_by_number, file, column, rule), (False, True)
    vectors = next((way for way in ways if _has_values(read(set(), vectors=way), words=words)), True)
    yield from read(notes, vectors=vectors)


def _has_values(found: Found, *, words: bool) -> bool:
    """NaN or `failed` in a number's place counts too, so that no other column is read in its stead."""
    try:
        return any(
            not isinstance(value, str) or not (words or isinstance(value, Misfit) or IN_VECTOR.search(value))
            for value, _ in found
        )
    except Unreadable:
        return False


def _joined(
    file: TextFile, column: str | int, rule: Read, notes: set[str], *, vectors: bool
) -> Iterator[tuple[int, str]]:
    earlier = ((EARLIER, line) for _, line in _lines(file.earlier()))  # the header may be among them
    doubt = partial(_doubt, column, rule, notes)
    lines = wrapped.joined(chain(earlier, _lines(file.blocks())), doubt, rule.lines)
    return ((number, rows.with_plain_vectors(line)) for number, line in lines) if vectors else lines


def _doubt(column: str | int, rule: Read, notes: set[str], wrapping: wrapped.Wrapping, _: int) -> None:
    """Note rows that may be wrapped, unless the value is the same either way, or they are another table."""
    if isinstance(column, str):
        holds = [column.lower() in map(rows.without_unit, text.lower().split()) for text in wrapping.header]
        if not any(holds) or holds[-1] and (rule.take == "last" and not rule.where or not wrapping.aligned):
            return
    elif wrapping.header and not wrapping.aligned:  # a title that happens to have as many words
        return
    count = len(wrapping.widths)
    notes.add(
        f"each line was taken for a row, but a row may be wrapped over {count} lines. "
        f"Add lines: {count} to the rule if it is, and lines: 1 if not"
    )


def _by_name(file: TextFile, name: str, rule: Read, notes: set[str], *, vectors: bool) -> Found:
    table = NamedColumn(name, notes, vectors=vectors)
    for number, line in _joined(file, name, rule, notes, vectors=vectors):
        if (value := table.read(line)) is not None and number != EARLIER:
            yield value, number
    if table.layout is None and table.misfit:
        raise Unreadable(table.misfit)


def _by_number(file: TextFile, column: int, rule: Read, notes: set[str], *, vectors: bool) -> Found:
    lines = partial(_joined, file, column, rule, notes, vectors=vectors)
    has_sure_rows = any(_at_index(lines(), column - 1, set(), lenient=False, vectors=vectors))
    # In a file that is still growing the table may be yet to come, and `cells 2500` is no row of it.
    lenient = not has_sure_rows and (bool(rule.where) or not isinstance(file, Excerpt))
    yield from _at_index(lines(), column - 1, notes, lenient=lenient, vectors=vectors)
    notes -= {MIXED_TABLES} if rule.table else set()


def _at_index(
    lines: Iterable[tuple[int, str]], index: int, notes: set[str], *, lenient: bool, vectors: bool
) -> Found:
    """From rows that begin with a number and are mostly numbers; if `lenient`, from any that may be rows."""
    layout, in_table = None, False
    for number, line in lines:
        if number == EARLIER:
            continue
        if layout is None or (cells := layout.cells(line)) is None:
            new = rows.Layout.numbered(line, index, sparse=lenient, vectors=vectors)
            if new is None or not (lenient or new.is_surely_a_row(line)):
                in_table = False
                continue
            if new.width <= index:
                if in_table:
                    yield Misfit(f"a row of only {new.width} values"), number
                continue
            if layout and new.width != layout.width:
                notes.add(MIXED_TABLES)
            layout, cells = new, new.split(line)
            if new.depends_on_brackets(line):
                notes.add(AFTER_BRACKETS)
        in_table = True
        yield layout.value(cells), number


class NamedColumn:
    """Follows a file line by line. A header counts once a row with as many cells comes after it."""

    def __init__(self, name: str, notes: set[str], *, vectors: bool) -> None:
        self.name, self.notes, self.vectors = name, notes, vectors
        self.layout: rows.Layout | None = None
        self.misfit: str | None = None  # why a line that holds the name is not the header
        self._mentions = _mentions(name)
        self._headers: deque[str] = deque(maxlen=HEADERS)  # lines that hold the name, since the last row
        self._text: str | None = None  # the last line of other text, since the last row
        self._in_table = False

    def read(self, line: str) -> Value | None:
        """The column's value, if this line is a row of its table."""
        if self._in_table and self._text is None and self.layout and (cells := self.layout.cells(line)):
            return self.layout.value(cells)
        if (
            (layout := rows.Layout.of(line, vectors=self.vectors)) is None
            or layout.labelled
            and not self._expects_labels(line)
        ):
            if self._mentions.search(line):
                self._headers.append(line)
            if re.search(r"[^\W\d_]", line) and not (
                self._text and rows.is_units(line)
            ):  # not a rule of dashes
                self._text = line
            return None
        return self._first_row(line, layout)

    def _expects_labels(self, line: str) -> bool:
        """Whether a line that begins with a word can be a row, and not a total or a remark."""
        if self._headers:
            return any(self.fit(header, line) for header in self._headers)
        return self.layout is not None and self.layout.labelled and self.layout.cells(line) is not None

    def _first_row(self, line: str, layout: rows.Layout) -> Value | None:
        """A row after other text, or one that does not fit the table."""
        headers, text = list(self._headers), self._text
        self._headers.clear()
        self._text = None
        if fitted := next(filter(None, (self.fit(header, line) for header in reversed(headers))), None):
            self.layout, self._in_table = fitted, True
            return fitted.value(fitted.split(line))
        if headers:
            self.misfit = (
                f"the line {headers[-1].strip()[:100]!r} does not name the {layout.width} values of the row "
                "below it. Give the column's number instead"
            )
        if self.layout is None or not self._in_table:
            return None
        if text is None:
            return Misfit(f"a row of {layout.width} values under {self.layout.width} names")
        if rows.names(text, layout):
            self._in_table = False
            self.notes.update([ANOTHER_TABLE] if self.layout.cells(line) else [])
            return None
        if cells := self.layout.cells(line):
            return self.layout.value(cells)
        self._text = text  # numbers of another kind, after which the table may go on
        return None

    def fit(self, header: str, line: str) -> rows.Layout | None:
        for layout in rows.Layout.all_of(line, sparse=True, vectors=self.vectors):
            for names in rows.names(header, layout):
                if (index := self._index(names)) is not None:
                    return replace(layout, index=index)
        return None

    def _index(self, names: list[str]) -> int | None:
        """Where the name stands: as it is, else without a unit, else in another letter case."""
        bare = [rows.without_unit(name) for name in names]
        for wanted, among in [
            (self.name, names),
            (self.name, bare),
            (self.name.lower(), [n.lower() for n in bare]),
        ]:
            if among.count(wanted) > 1:
                raise Unreadable(
                    f"{among.count(wanted)} columns have that name. Give the column's number instead"
                )
            if wanted in among:
                return among.index(wanted)
        return None
