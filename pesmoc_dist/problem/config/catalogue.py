"""Reading the tables that a config names: a header, and then a row for each part or each load case."""

from __future__ import annotations

import logging
import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice, zip_longest
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pesmoc_dist.problem import limits, values
from pesmoc_dist.problem.errors import ProblemError, about, listed, shown
from pesmoc_dist.problem.records import CASE, WEIGHT
from pesmoc_dist.problem.space.catalogue import Catalogue, features
from pesmoc_dist.problem.wording import some
from pesmoc_dist.tables.notation import Notation
from pesmoc_dist.tables.sheets import Cell, Line, Sheet, read_sheets

PREVIEW = 50  # lines, from which the way to split the file is chosen
# Most cells are like these, and can be read without asking what their marks mean.
WHOLE = re.compile(r"-?[0-9]{1,15}")
DECIMAL = re.compile(r"-?([0-9]+\.([0-9]{1,2}|[0-9]{4,})|0\.[0-9]+)([eE][-+]?[0-9]{1,2})?")
WITH_UNIT = re.compile(r"[^\w\s]?\s*[0-9][0-9.,]*\s*\D{0,8}")
TOTALS = {"total", "totals", "sum"}
SUMMARIES = {*TOTALS, "mean", "average"}


def read_catalogue(name: str, path: str, base: Path) -> Catalogue:
    """The parameter `name`, from the table at `path`, which counts from `base`."""
    with about(f"catalogue: {path}"):
        lines, delimiter = _table(read_sheets(base / Path(path).expanduser(), ()))
        headers, rows = _headers(next(lines)), list(islice(lines, limits.CATALOGUE_ROWS + 1))
        rows = _without_headings(rows, path)
        names = _names(rows, len(headers))
        columns = [
            [row.cells[i] if i < len(row.cells) else "" for row in rows] for i in range(1, len(headers))
        ]
        notation = Notation(_telling_cells(columns), delimiter)
        cells = {}
        for header, column in zip(headers[1:], columns, strict=True):
            if any(cell != "" for cell in column):
                if not header:
                    raise ProblemError(
                        "a column has no name. Write all the names in one row, above the parts."
                    )
                with about(f"column {shown(header)}"):
                    cells[values.name(header)] = _column(column, rows, notation, f"{path}, column {header!r}")
        places, quantities = features(cells, len(rows), path)
    return Catalogue(name, names, path=path, cells=cells, features=places, quantities=quantities)


def read_cases(path: str, base: Path) -> dict[int, dict[str, Any]]:
    """A table of load cases: each row's cells, by its number. Only a weight may be None."""
    with about(path):
        lines, delimiter = _table_of_cases(read_sheets(base / Path(path).expanduser(), ()))
        titles, rows = _headers(next(lines)), list(islice(lines, limits.CASES + 1))
        headers = [title.lower() if title.lower() in (CASE, WEIGHT) else title for title in titles]
        _check_cases(headers, rows)
        columns = {
            header: [row.cells[i] if i < len(row.cells) else "" for row in rows]
            for i, header in enumerate(headers)
            if header and not header.startswith("_")
        }
        notation = Notation(_telling_cells([c for name, c in columns.items() if name != CASE]), delimiter)
        cells: dict[str, Any] = {}
        for header, column in columns.items():
            with about(f"column {shown(header)}"):
                cells[header] = _case_column(header, column, rows, notation)
        if len(headers) == 1 and CASE not in cells and any(isinstance(c[0], str) for c in cells.values()):
            raise ProblemError(
                f"{shown(headers[0])} may be a header or a case. Head a list of names with {CASE}."
            )
    return {row.number: {name: column[i] for name, column in cells.items()} for i, row in enumerate(rows)}


def _case_column(header: str, cells: list[Cell], rows: list[Line], notation: Notation) -> Sequence[Any]:
    """A name is text, whatever it looks like."""
    found = [str(cell) or None for cell in cells] if header == CASE else list(_column(cells, rows, notation))
    if header != WEIGHT and None in found and any(cell != "" for cell in cells):
        number = rows[found.index(None)].number
        raise ProblemError(f"row {number} has no value. Give it one, or remove a row that is no case.")
    return found


def _table_of_cases(sheets: list[Sheet]) -> tuple[Iterator[Line], str | None]:
    """As `_table`. It may also have one column, and then the spaces in a name set nothing apart."""
    tops = [list(islice(sheet.lines, PREVIEW)) for sheet in sheets]
    sheets = [replace(sheet, lines=chain(top, sheet.lines)) for sheet, top in zip(sheets, tops, strict=True)]
    filled = [(s, top) for s, top in zip(sheets, tops, strict=True) if not all(map(_is_remark, top))]
    if not filled:
        raise ProblemError("the table is empty. Write a header, then a row for each case.")
    (sheet, top), wide = filled[0], [_header_place(top) for _, top in filled]
    named = (i for i, line in enumerate(top[: wide[0]]) if "".join(map(str, line.cells)).lower() == CASE)
    if (start := next(named, None)) is None and any(place is not None for place in wide):
        return _table(sheets)
    return (line for line in islice(sheet.lines, start, None) if _is_name(line)), sheet.delimiter


def _is_name(line: Line) -> bool:
    """In a lone column, `#4` has nothing beside it either, and a case must not be lost in silence."""
    return not "".join(map(str, line.cells[:1])).startswith("# ") and line.cells != ["#"]


def _check_cases(headers: list[str], rows: list[Line]) -> None:
    if not 0 < len(rows) <= limits.CASES:
        raise ProblemError(f"there must be 1 to {limits.CASES:,} rows below the header.")
    if twice := [header for header, count in Counter(headers).items() if header and count > 1]:
        raise ProblemError(f"the column {shown(twice[0])} is a duplicate. Rename one.")
    for row in rows:
        with about(f"row {row.number}"):
            if row.fault:
                raise ProblemError(row.fault)
            if any(
                cell != "" and not header for cell, header in zip_longest(row.cells, headers, fillvalue="")
            ):
                raise ProblemError(
                    "a cell has no header. Name its column, or quote a cell that holds a comma."
                )
            if str(row.cells[0]).casefold() in TOTALS:
                raise ProblemError(
                    f"{shown(row.cells[0])} is no case. Remove the row, or rename it if it is one."
                )


def _table(sheets: list[Sheet]) -> tuple[Iterator[Line], str | None]:
    """The lines from the header on, and their delimiter, of the reading that looks most like a table."""
    tables = []
    for sheet in sheets:
        preview = list(islice(sheet.lines, PREVIEW))
        if (start := _header_place(preview)) is not None:
            width = len(preview[start].cells)
            fitting = sum(len(line.cells) == width for line in preview[start:])
            tables.append(((fitting, sheet.delimiter != " ", width), preview[start:], sheet))
    if not tables:
        raise ProblemError(
            "there is no table. Write a header, then a row for each part: its name and numbers."
        )
    if len(titles := [sheet.title for *_, sheet in tables if sheet.title]) > 1:
        raise ProblemError(f"there are tables on several sheets ({listed(titles)}). Keep one.")
    _, (header, *rows), sheet = max(tables, key=lambda table: table[0])
    return chain([header], (row for row in chain(rows, sheet.lines) if not _is_remark(row))), sheet.delimiter


def _is_remark(line: Line) -> bool:
    """`#4` may be a part's name, so a remark has a space after its mark, or nothing beside it."""
    first = str(line.cells[0]) if line.cells else ""
    return first.startswith("# ") or (first.startswith("#") and not any(line.cells[1:]))


def _header_place(lines: list[Line]) -> int | None:
    """Titles and remarks may come first."""
    wide = (i for i, line in enumerate(lines) if any(line.cells[1:]) and not _is_remark(line))
    return next(wide, None)


def _headers(line: Line) -> list[str]:
    headers = [" ".join(str(cell).split()) for cell in line.cells]
    if numbers := [header for header in headers[1:] if re.fullmatch(r"-?[0-9.,]+", header)]:
        raise ProblemError(f"row {line.number}: {numbers[0]} is no name for a column. Begin with a header.")
    if len(headers) > limits.CATALOGUE_COLUMNS:
        raise ProblemError(f"there are too many columns. The limit is {limits.CATALOGUE_COLUMNS}.")
    if twice := [header for header, count in Counter(headers[1:]).items() if header and count > 1]:
        raise ProblemError(f"row {line.number}: the column {shown(twice[0])} is a duplicate. Rename one.")
    return headers


def _without_headings(rows: list[Line], source: str) -> list[Line]:
    """A line with nothing beside its first cell is a heading or a footnote."""
    if len(rows) > limits.CATALOGUE_ROWS:
        raise ProblemError(f"there are too many rows. The limit is {limits.CATALOGUE_ROWS:,}.")
    bare = {row.number for row in rows if not row.fault and all(cell == "" for cell in row.cells[1:])}
    if bare:
        log = logging.getLogger("pesmoc_dist")
        log.warning("%s: rows with no values are left out: %s.", source, some(sorted(bare)))
    return [row for row in rows if row.number not in bare]


def _names(rows: list[Line], width: int) -> tuple[str, ...]:
    if not rows:
        raise ProblemError("there is no row below the header. Add one for each part.")
    places: dict[str, int] = {}
    for row in rows:
        with about(f"row {row.number}"):
            if row.fault or any(cell != "" for cell in row.cells[width:]):
                raise ProblemError(
                    row.fault or "there are more cells than headers. Quote any that hold a comma."
                )
            if row.cells[0] == "":
                raise ProblemError(
                    "the first cell is empty. Name the part, or remove a row of units or totals."
                )
            if (name := values.name(row.cells[0])) in places:
                raise ProblemError(
                    f"{shown(name)} is a duplicate of row {places[name]}. "
                    "The first column must give each part a name of its own."
                )
            if name.casefold() in SUMMARIES:
                raise ProblemError(f"{shown(name)} is no part. Remove the row, or rename it if it is one.")
            places[name] = row.number
    return tuple(places)


def _telling_cells(columns: list[list[Cell]]) -> Iterator[str]:
    """One cell of each shape, which is all that shows how the file marks decimals and thousands."""
    digits = str.maketrans("23456789", "11111111")
    return iter({cell.translate(digits) for column in columns for cell in column if isinstance(cell, str)})


def _column(
    cells: list[Cell], rows: list[Line], notation: Notation, source: str | None = None
) -> NDArray[np.object_]:
    """Numbers, which are ints if all are written so, or else text. An empty cell is None.

    A word among numbers is refused, unless there is a `source` to name in a warning.
    """
    numbers: dict[Cell, Any] = {}
    faults: dict[Cell, ProblemError] = {}
    for cell in dict.fromkeys(cells):
        try:
            numbers[cell] = _number(cell, notation)
        except ProblemError as error:
            faults[cell] = error
    if not faults:
        kind = int if all(isinstance(number, int | None) for number in numbers.values()) else float
        return np.array(
            [None if numbers[cell] is None else kind(numbers[cell]) for cell in cells], dtype=object
        )
    cell, fault = next(iter(faults.items()))
    place = f"row {rows[cells.index(cell)].number}"
    if "ambiguous" in str(fault):
        raise ProblemError(f"{place}: {fault}")
    words = sum(not WITH_UNIT.fullmatch(str(cell)) for cell in faults)
    if 2 * words < len(faults) + sum(number is not None for number in numbers.values()):
        if source is None:
            raise ProblemError(
                f"{place}: {shown(cell)} is not a number, unlike other cells. Write a plain number. "
                "If text is meant, list the cases in the config."
            )
        logging.getLogger("pesmoc_dist").warning(
            "%s is taken for text, since %s in %s is not a number. If it should be one, mend it.",
            *(source, shown(cell), place),
        )
    return np.array([str(cell) or None for cell in cells], dtype=object)


def _number(cell: Cell, notation: Notation) -> float | None:
    if isinstance(cell, int) or (isinstance(cell, str) and WHOLE.fullmatch(cell)):
        return int(cell)
    number = float(cell) if isinstance(cell, str) and DECIMAL.fullmatch(cell) else notation.read(cell)
    return number if number is not None and math.isfinite(number) else None
