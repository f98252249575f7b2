"""Reading a catalogue: a header, and then a row for each part, with its name in the first column."""

from __future__ import annotations

import logging
import math
import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice, zip_longest
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pesmoc_dist.problem import limits, values
from pesmoc_dist.problem.errors import ProblemError, about, listed, shown
from pesmoc_dist.problem.space.catalogue import Catalogue, features
from pesmoc_dist.problem.wording import some
from pesmoc_dist.tables.notation import Notation
from pesmoc_dist.tables.sheets import Cell, Line, Sheet, read_sheets

PREVIEW = 50  # lines, from which the way to split the file is chosen
# Most cells are like these, and can be read without asking what their marks mean.
WHOLE = re.compile(r"-?[0-9]{1,15}")
DECIMAL = re.compile(r"-?([0-9]+\.([0-9]{1,2}|[0-9]{4,})|0\.[0-9]+)([eE][-+]?[0-9]{1,2})?")
WITH_UNIT = re.compile(r"[^\w\s]?\s*[0-9][0-9.,]*\s*\D{0,8}")
SUMMARIES = {"total", "totals", "sum", "mean", "average"}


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


def read_rows(path: str, base: Path, most: int) -> list[dict[str, Any]]:
    """A small table, such as one of load cases, as a dict for each row. An empty cell is None."""
    with about(path):
        lines, delimiter = _table(read_sheets(base / Path(path).expanduser(), ()))
        headers, rows = _headers(next(lines)), list(islice(lines, most + 1))
        if not 0 < len(rows) <= most:
            raise ProblemError(f"there must be 1 to {most:,} rows below the header.")
        if twice := [header for header in headers[1:] if header and header == headers[0]]:
            raise ProblemError(f"the column {shown(twice[0])} is a duplicate. Rename one.")
        for row in rows:
            unnamed = (cell for cell, header in zip_longest(row.cells, headers) if cell and not header)
            if fault := row.fault or any(unnamed) and "a cell has no header. Name its column, or remove it.":
                raise ProblemError(f"row {row.number}: {fault}")
        columns = [[row.cells[i] if i < len(row.cells) else "" for row in rows] for i in range(len(headers))]
        notation, cells = Notation(_telling_cells(columns), delimiter), dict[str, Any]()
        for header, column in zip(headers, columns, strict=True):
            with about(f"column {shown(header)}"):
                cells |= (
                    {header: _column(column, rows, notation, f"{path}, column {header!r}")} if header else {}
                )
    return [dict(zip(cells, row, strict=True)) for row in zip(*cells.values(), strict=True)]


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


def _column(cells: list[Cell], rows: list[Line], notation: Notation, source: str) -> NDArray[np.object_]:
    """Numbers, which are ints if all are written so, or else text. An empty cell is None."""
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
