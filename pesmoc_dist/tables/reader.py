"""A table of results, as people save it, read into rows. The file is read whole or not at all."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from pesmoc_dist.problem import limits, values
from pesmoc_dist.problem.columns import CASE_COLUMN, WITH_COLUMN
from pesmoc_dist.problem.errors import ProblemError, about, shown
from pesmoc_dist.problem.problem import Problem
from pesmoc_dist.problem.records import CASE
from pesmoc_dist.problem.space.parameters import Categorical, Parameter
from pesmoc_dist.tables import statuses
from pesmoc_dist.tables.header import Header, find_header
from pesmoc_dist.tables.notation import ABSENT, Notation, is_number
from pesmoc_dist.tables.notes import notes
from pesmoc_dist.tables.sheets import COMMENT_MARKS, SPACES, Cell, Line, read_sheets
from pesmoc_dist.tables.titles import Selection, Vocabulary, fold, is_numeric

Records = dict[int, dict[str, Cell]]  # per row number, its filled cells by column name


@dataclass(frozen=True)
class Row:
    """One result. Whatever was left empty is None, or absent from its dict."""

    line: int  # as a spreadsheet numbers it
    trial: int | None
    task: str | None
    status: str | None
    params: dict[str, Any]  # its design, complete unless it has a trial; and any setting and seed
    outputs: dict[str, float]  # NaN and infinity are passed on
    extras: dict[str, float | str]  # standard errors, and columns that the problem does not name
    error: str | None
    seconds: float | None
    last_place: Callable[[str], float]  # what the last written digit of a column's number counts
    case: str | None = None  # the name under _case
    built: bool = False  # `pesmoc verify` made it, so its parameters are as built, and not as drawn
    other_constants: bool = False  # it did so with --with


@dataclass(frozen=True)
class Table:
    rows: list[Row]
    notes: list[str]  # which columns and sheets were used, and which were not


def read_table(
    path: str | os.PathLike[str],
    problem: Problem,
    selection: Selection | None = None,
    *,
    similar: bool = False,
) -> Table:
    """Read a CSV, text or xlsx file. Any fault raises ProblemError, naming the row and the column.

    The rows of a `similar` problem need not be designs of this one.
    """
    vocabulary = Vocabulary(problem, selection or Selection(), similar=similar)
    with about(str(path)):
        header, records = _read(Path(path), vocabulary)
        header = _with_case(_with_status(header, records, vocabulary), records, vocabulary)
        reader = _RowReader(vocabulary, header, records)
        return Table([reader.row(number) for number in records], list(notes(header, records, vocabulary)))


def read_designs(path: str | os.PathLike[str], problem: Problem) -> list[Row]:
    """Read the parameters of each row. Whatever else the table holds, predictions too, is passed over."""
    vocabulary = Vocabulary(problem, Selection(), designs_only=True)
    with about(str(path)):
        reader = _RowReader(vocabulary, *_read(Path(path), vocabulary))
        return [reader.row(number) for number in reader.records]


def _read(path: Path, vocabulary: Vocabulary) -> tuple[Header, Records]:
    choices = [c for p in vocabulary.inputs if isinstance(p, Categorical) for c in p.choices]
    expected = {*vocabulary.known, *map(str, choices)}
    header = find_header(read_sheets(path, expected), vocabulary)
    return header, _records(header, expected)


def _records(header: Header, expected: set[str]) -> Records:
    records: Records = {}
    width = max(index for index, name in enumerate(header.names) if name) + 1
    short = []
    first, spaced = str(header.line.cells[0]), header.body.delimiter == SPACES
    marks = [mark for mark in COMMENT_MARKS if mark == "#" or spaced or first.startswith(mark)]
    for line in header.body.lines:
        if line.cells == header.line.cells or _is_comment(line, marks, expected):
            continue
        if len(records) == limits.EVALUATIONS:
            raise ProblemError(f"there are too many rows. The limit is {limits.EVALUATIONS:,}.")
        if line.fault:
            raise ProblemError(f"row {line.number}: {line.fault}")
        if header.body.delimiter == SPACES and len(line.cells) != width:
            raise ProblemError(
                f"row {line.number} has {len(line.cells)} values for {width} columns. Where spaces set the "
                "columns apart, write - for an empty cell, and put quotes around text with spaces."
            )
        if header.body.delimiter:
            _check_width(line, width, header.body.delimiter)
            short += [line.number] * (len(line.cells) < width)
        if record := {n: c for n, c in zip(header.names, line.cells, strict=False) if n and c != ""}:
            records[line.number] = record
    if not header.body.complete and len(records) > 1 and short == [max(records)]:
        raise ProblemError(f"row {short[0]}: the file ends in the middle of this row. Complete or remove it.")
    return records


def _with_status(header: Header, records: Records, vocabulary: Vocabulary) -> Header:
    """A column such as `state` is the status if it reports a failure. Else it may be a state of matter."""
    for name in [] if "status" in header.names else header.names:
        cells = (record[name] for record in records.values() if name in record)
        is_free = name not in vocabulary.known and not name.startswith("_")
        if is_free and statuses.TITLES.fullmatch(fold(name)) and any(map(statuses.says_no_result, cells)):
            return _renamed(header, records, name, "status")
    return header


def _with_case(header: Header, records: Records, vocabulary: Vocabulary) -> Header:
    """A column `case` stands for `_case` if it names one. Else it may only number the rows."""
    cases = vocabulary.problem.conditions.names
    for name in [] if CASE_COLUMN in header.names else header.names:
        is_free = name not in vocabulary.known and fold(name) == CASE
        if is_free and any(str(record.get(name)) in cases for record in records.values()):
            return _renamed(header, records, name, CASE_COLUMN)
    return header


def _renamed(header: Header, records: Records, old: str, new: str) -> Header:
    for record in records.values():
        if old in record:
            record[new] = record.pop(old)
    return replace(header, names=[new if name == old else name for name in header.names])


def _is_comment(line: Line, marks: list[str], expected: set[str]) -> bool:
    first = str(line.cells[0]) if line.cells else ""
    alone = all(cell == "" for cell in line.cells[1:])
    return first.startswith(tuple(mark if alone else f"{mark} " for mark in marks)) and first not in expected


def _check_width(line: Line, width: int, delimiter: str) -> None:
    for column, cell in enumerate(line.cells[width:], start=width + 1):
        if cell != "":
            raise ProblemError(
                f"row {line.number}, column {column}: {shown(cell)} lies beyond the header's last column. "
                f"Name that column, or put quotes around cells that hold {delimiter!r}."
            )


class _RowReader:
    def __init__(self, vocabulary: Vocabulary, header: Header, records: Records) -> None:
        self.space, self.records, self.delimiter = vocabulary.problem.space, records, header.body.delimiter
        self.titles = dict(zip(header.names, header.titles, strict=True))
        self.parameters = {parameter.name: parameter for parameter in self.space.parameters}
        self.conditions = vocabulary.problem.conditions
        self.setting = {each.name: each for each in vocabulary.inputs if each.name not in self.parameters}
        self.choices = {p.name: set(p.choices) for p in vocabulary.inputs if isinstance(p, Categorical)}
        self.outputs, self.formulas, self.seeds = vocabulary.outputs, vocabulary.formulas, vocabulary.seeds
        self.not_extra = set(vocabulary.known) - vocabulary.sds.keys()
        self.numeric = {*(p.name for p in vocabulary.inputs if is_numeric(p)), *self.outputs, *vocabulary.sds}
        self.sds, self.similar = vocabulary.sds, vocabulary.similar

    @cached_property
    def notation(self) -> Notation:
        cells = (cell for r in self.records.values() for name, cell in r.items() if name in self.numeric)
        return Notation(cells, self.delimiter)

    def row(self, number: int) -> Row:
        found = {}
        for name, cell in self.records[number].items():
            with about(f"row {number}, column {self.titles[name]!r}"):
                if name not in self.formulas and (value := self._value(name, cell)) is not None:
                    found[name] = value
        params = {name: found[name] for name in self.parameters if name in found}
        # A trial that never began may have no design yet.
        is_whole = "trial" not in found and found.get("status") != "unfinished" and not self.similar
        beside = {name: found[name] for name in (*self.setting, *self.seeds) if name in found}
        return Row(
            line=number,
            trial=found.get("trial"),
            task=found.get("task"),
            status=found.get("status"),
            params=(self._design(params, number) if is_whole else params) | beside,
            outputs={name: found[name] for name in self.outputs if name in found},
            extras={
                name: value for name, value in found.items() if name not in self.not_extra and name[0] != "_"
            },
            error=found.get("_error"),
            seconds=found.get("_seconds"),
            last_place=partial(self._last_place, number),
            case=found.get(CASE_COLUMN) if self.conditions.cases else None,
            built=found.get("_move") == "verify",
            other_constants=WITH_COLUMN in found,
        )

    def _design(self, params: dict[str, Any], number: int) -> dict[str, Any]:
        missing = [p for p in self.space.parameters if p.name not in params]
        for parameter in missing:
            if parameter.when is None and parameter.was is None:
                raise ProblemError(
                    f"row {number}, column {self.titles[parameter.name]!r}: there is no value. "
                    "A row needs every parameter, or the number of its trial; remove rows of units or totals."
                )
        if not missing and not any(parameter.when for parameter in self.space.parameters):
            return params
        with about(f"row {number}"):
            return self.space.coerce(params)

    def _last_place(self, number: int, name: str) -> float:
        with suppress(KeyError, ProblemError):  # it came from `was`, or is a choice that looks like a number
            return self.notation.last_place(self.records[number][name])
        return 0.0

    def _value(self, name: str, cell: Cell) -> Any:
        if name in self.parameters and self.similar:
            return self._foreign(self.parameters[name], cell)
        if name in self.parameters:
            return self._parameter(self.parameters[name], cell)
        if name in self.setting:
            return self._setting(self.setting[name], cell)
        if name in self.seeds:
            return self._seed(cell)
        if name in self.sds:
            return self._sd(cell)
        if name in self.outputs:
            # A pass-or-fail output, which a spreadsheet saves to CSV as a word.
            return self.notation.read({"true": 1, "false": 0}.get(str(cell).lower(), cell))
        if name == "trial":
            number = self.notation.read(cell)
            return None if number is None else values.whole_within(0, limits.WHOLE_NUMBER)(number)
        if name == "status":
            return statuses.read_status(cell)
        if name == "_seconds":
            return self._seconds(cell)
        return str(cell) if name == "task" or name.startswith("_") else self._extra(cell)

    def _parameter(self, parameter: Parameter, cell: Cell) -> Any:
        if not isinstance(parameter, Categorical):
            number = self.notation.read(cell)
            is_absent = number is None or (parameter.when and math.isnan(number))
            return None if is_absent else parameter.coerce(number)
        if cell not in self.choices[parameter.name]:
            if parameter.when and str(cell).lower() in (*ABSENT, "nan"):
                with suppress(ProblemError):
                    return parameter.coerce(cell)
                return None
            with suppress(ProblemError):
                return parameter.coerce(self.notation.read(cell))
        return parameter.coerce(cell)

    def _foreign(self, parameter: Parameter, cell: Cell) -> Any:
        """A choice or a number that this parameter cannot take is passed on."""
        with suppress(ProblemError):
            return self._parameter(parameter, cell)
        return self.notation.read(cell) if is_numeric(parameter) else str(cell)

    def _setting(self, parameter: Parameter, cell: Cell) -> Any:
        """Text that no case has is passed on, since it may be of a trial whose case was removed."""
        if is_numeric(parameter):
            number = self.notation.read(cell)
            return None if number is None or math.isnan(number) else parameter.coerce(number)
        with suppress(ProblemError):
            return self._parameter(parameter, cell)
        return None if str(cell).lower() in (*ABSENT, "nan") else str(cell)

    def _seed(self, cell: Cell) -> float | None:
        """One that a spreadsheet has rounded, as to 1.33E+09, stays a float, like any rounded number."""
        if (number := self.notation.read(cell)) is None or math.isnan(number):
            return None
        seed = values.whole(number)
        return seed if self.notation.last_place(cell) <= 1 else number

    def _sd(self, cell: Cell) -> float | str | None:
        """Text is passed on, since a simulator may have given it. `Changes` refuses it where it is new."""
        if isinstance(cell, str) and not is_number(cell):
            return None if cell.lower() in (*ABSENT, "nan") else cell
        return self.notation.read(cell)

    def _seconds(self, cell: Cell) -> float | None:
        # A run time has decimals, and no thousands, whatever the other columns hold.
        seconds = Notation(["0.5", "0,5"], None).read(cell)
        if seconds is not None and not 0 <= seconds < math.inf:
            raise ProblemError(f"{shown(cell)} is no run time. Write seconds, or leave it empty.")
        return seconds

    def _extra(self, cell: Cell) -> float | str:
        if not re.match(r"0\d", str(cell)):  # a serial number keeps its zeros
            with suppress(ProblemError):
                if (number := self.notation.read(cell)) is not None and math.isfinite(number):
                    return number
        return str(cell)
