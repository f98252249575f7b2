"""A CSV, text or xlsx file as rows of cells, before anything is known about what they mean."""

from __future__ import annotations

import csv
import io
import logging
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pesmoc_dist.problem import limits
from pesmoc_dist.problem.errors import ProblemError
from pesmoc_dist.problem.text import OLD_EXCEL, XLSX, decode, read_bytes
from pesmoc_dist.tables import wrapped

Cell = str | int | float | bool  # an empty cell is ""

DELIMITERS = ",;\t|"
SPACES = " "  # the delimiter of a table whose columns are set apart by any number of spaces
COMMENT_MARKS = ("#", "%", "!", "//")  # a header may stand behind one too
# Quoted text, or a word with the unit that follows it.
WORD = re.compile(r'"([^"]*)"(?!\S)|(\S+(?: (?:\([^()]{1,30}\)|\[[^][]{1,30}\])(?!\S))?)')
LAST_ROW = 2**20  # of a worksheet
# The apostrophe that keeps a spreadsheet from taking text for a formula.
GUARD = re.compile(r"^'(?='*[-=+@\t\r\n])")


@dataclass(frozen=True)
class Line:
    number: int  # as a spreadsheet shows it
    cells: list[Cell]
    fault: str | None = None  # why it could not be split, which is harmless above the header
    may_wrap: bool = False  # it is the first of some rows that may each go on in the lines below


@dataclass(frozen=True)
class Sheet:
    """One worksheet, or one way to split a text file. Empty lines are left out."""

    lines: Iterator[Line]
    title: str | None = None
    delimiter: str | None = None
    complete: bool = True  # False for text whose last line has no end, as when a copy was cut short
    hidden: bool = False  # a worksheet that is not shown, and of which no line is given


def read_sheets(path: Path, expected: Iterable[str]) -> list[Sheet]:
    """Every reading of the file; the caller knows which one has the header that it expects."""
    data = read_bytes(path, limits.TABLE_BYTES)
    if data.startswith(OLD_EXCEL):
        raise ProblemError("this is an old .xls workbook, or has a password. Save it as plain .xlsx or CSV.")
    if data.startswith(XLSX):
        return _worksheets(data)
    text, guess = decode(data, expected)
    if guess:
        logging.getLogger("pesmoc_dist").warning(
            "%s is not UTF-8 text, and was read as %s. Letters in its notes may be wrong.", path, guess
        )
    splits = [(_split(text, mark), mark) for mark in DELIMITERS]
    splits += [(_split_at_spaces(text, aligned=aligned), SPACES) for aligned in (False, True)]
    return [Sheet(lines, delimiter=mark, complete=text.endswith("\n")) for lines, mark in splits]


def _split_at_spaces(text: str, *, aligned: bool) -> Iterator[Line]:
    """In an `aligned` table, a single space may lie within a title, and only wider gaps set titles apart."""
    lines = enumerate((match[0] for match in re.finditer(r".*\n|.+", text)), start=1)
    doubts: set[int] = set()

    def doubt(wrapping: wrapped.Wrapping, number: int) -> None:
        if wrapping.header and wrapping.aligned:
            doubts.add(number)

    for number, line in wrapped.joined((line for line in lines if line[1].strip()), doubt):
        content = line.strip()
        mark = next((mark for mark in COMMENT_MARKS if content.startswith(mark)), "")
        content = content.lstrip(mark).strip()
        if aligned and not re.search(r"(?<!\S)[-+.]*\d", content):
            words = [word.strip('"') for word in re.split(r"\s{2,}|\t", content)]
        else:
            words = [quoted or word for quoted, word in WORD.findall(content)]
        if content.strip("-= \t"):  # else it is empty, or a ruler
            cells: list[Cell] = [_clean(word) for word in (f"{mark} {words[0]}", *words[1:])]
            yield Line(number, cells, may_wrap=number in doubts)


def _split(text: str, delimiter: str) -> Iterator[Line]:
    padded_quote = re.compile(f'" +(?=[{delimiter}\n]|$)')
    lines = (padded_quote.sub('"', match[0]) for match in re.finditer(r".*\n|.+", text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    for number in range(1, LAST_ROW + 1):
        try:
            record = next(reader)
        except StopIteration:
            return
        except csv.Error as error:
            yield Line(number, [], f"a quote is misplaced or never closed ({error}). Pair the quotes up.")
            continue
        if any(field.strip() for field in record):
            yield Line(number, [_clean(field) for field in record])
    yield Line(LAST_ROW, [], f"there are too many rows. The limit is {limits.EVALUATIONS:,}.")


def _clean(value: Any) -> Cell:
    if isinstance(value, int | float):
        return value
    return (
        "" if value is None else GUARD.sub("", str(value).replace("\u200b", "").replace("\xa0", " ").strip())
    )


def _worksheets(data: bytes) -> list[Sheet]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > limits.TABLE_BYTES:
                raise ProblemError(
                    f"the unpacked workbook is too large. The limit is {limits.TABLE_BYTES // 2**20} MiB."
                )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl remarks on styles and extensions that it skips
            return _load_workbook(data)
    except ProblemError:
        raise
    except Exception as error:  # a damaged archive raises whatever its zip or XML reader meets
        raise ProblemError(
            f"this is no readable .xlsx workbook ({type(error).__name__}). Save it again as .xlsx or CSV."
        ) from error


def _load_workbook(data: bytes) -> list[Sheet]:
    from openpyxl import load_workbook

    written, computed = (
        load_workbook(io.BytesIO(data), read_only=True, data_only=results) for results in (False, True)
    )
    return [
        Sheet(iter(list(_worksheet_lines(sheet, computed[sheet.title]))), title=sheet.title)
        if sheet.sheet_state == "visible"
        else Sheet(iter([]), title=sheet.title, hidden=True)
        for sheet in written.worksheets
    ]


def _worksheet_lines(written: Any, computed: Any) -> Iterator[Line]:
    """A formula gives its saved result. One that was never calculated stays as it is, not as a blank."""
    for sheet in (written, computed):
        sheet.reset_dimensions()  # some programs state them wrongly
    results, position = computed.iter_rows(), 0
    for number, row in zip(range(1, LAST_ROW + 1), written.iter_rows(), strict=False):
        row = row[: limits.TABLE_COLUMNS + 1]
        if any(cell.data_type == "f" for cell in row):
            while position < number:
                saved, position = next(results), position + 1
            row = [
                formula if result.value is None and result.data_type == "n" else result
                for formula, result in zip(row, saved, strict=False)
            ]
        cells = [_clean(cell.value) for cell in row]
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            yield Line(number, cells)
