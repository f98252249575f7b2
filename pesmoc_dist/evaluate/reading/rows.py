"""One line of a solver's table: how it splits into cells, and whether it is a row or a header."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass

from pesmoc_dist.evaluate.reading.found import Unreadable
from pesmoc_dist.evaluate.reading.numbers import Value, whole_number
from pesmoc_dist.tables.wrapped import INCOMPLETE

LONGEST_ROW = 10**6
# In the order in which they are tried. None stands for any run of spaces.
DELIMITERS = ("|", ";", "\t", ",", None)
COMMENT = re.compile(r"\s*(?:[#%!]+|//|\*+(?=\s+[A-Za-z])|variables\s*=)", re.IGNORECASE)
# A number, or what stands in the place of one: NaN, or the stars of a Fortran field that overflowed.
NUMERIC = re.compile(r"[-+\N{MINUS SIGN}]?(?:[.,]?[0-9]\S*|nan\S*|inf|infinity)|\*{3,}", re.IGNORECASE)
DECIMAL_COMMA = re.compile(r"[-+]?[0-9]*,[0-9]+(?:[eE][-+]?[0-9]+)?")
MAY_BE_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")
UNIT = r"(?:\[[^][]*\]|\([^()]*\))"
BRACKETS = str.maketrans("()", "  ")
# A word such as mag(U), or else anything between spaces and the brackets around vectors.
WORD = re.compile(r"[^\W\d][^\s()]*(?:\([^\s()]+\)[^\s()]*)+|[^\s()]+")
COMPONENT = r"(?:[-+]?\.?\d[-+.\deEdD]*|[-+]?(?:nan|inf))"
OTHER_VECTOR = re.compile(rf"(?<!\w)[(\[] *({COMPONENT}(?:(?: *, *| +){COMPONENT})+) *[)\]]", re.IGNORECASE)
TITLE = re.compile(r"([^\s()]*)\(([^()]*\s[^()]*)\)|\S+")  # forces(pressure viscous), (a_x a_y a_z) or a word
AXES = {2: ("x", "y"), 3: ("x", "y", "z")}


class Misfit(str):
    """In place of a value, what is wrong with its row."""


def with_plain_vectors(line: str) -> str:
    """With [1, 2] and (1, 2) as OpenFOAM's (1 2), unless commas set the cells apart too."""
    if "[" not in line and not ("(" in line and "," in line):
        return line
    plain = OTHER_VECTOR.sub(lambda vector: f"({' '.join(vector[1].replace(',', ' ').split())})", line)
    plain = re.sub(r"\) *, *\(", ") (", plain) if "((" in plain else plain
    return line if "," in plain or re.search(r"\(\d+,\d+[ )]", line) else plain  # or they are decimal ones


def is_vector(cell: str) -> bool:
    return cell.startswith("(") and all(map(NUMERIC.fullmatch, WORD.findall(cell)))


def vectors_of(name: str) -> list[str]:
    """The titles of which this name may be a component: U for U_x, and forces for forces_viscous_x."""
    parts = name.split("_")
    return ["_".join(parts[:end]) for end in (-1, -2) if parts[-1] in AXES[3] and any(parts[:end])]


def _sizes(line: str) -> tuple[int, ...]:
    """The cells in each of a line's outermost brackets, and 1 for each cell outside them."""
    sizes, depth = [], 0
    for token in re.findall(rf"{WORD.pattern}|[()]", line):
        if depth <= 0 and token != ")":
            sizes.append(0)
        if token in "()":
            depth += 1 if token == "(" else -1
        else:
            sizes[-1] += 1
    return tuple(sizes)


def split(line: str, delimiter: str | None, *, vectors: bool = True) -> list[str]:
    """Without `vectors`, a round bracket is one more space, even in a word such as node(2)."""
    if delimiter is None:
        if "(" not in line:
            return line.split()
        return WORD.findall(line) if vectors else line.translate(BRACKETS).split()
    if '"' in line and len(line) < csv.field_size_limit():
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    return [cell.strip() for cell in (line.strip().strip("|") if delimiter == "|" else line).split(delimiter)]


def is_mostly_numbers(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return 2 * sum(NUMERIC.fullmatch(cell) is not None for cell in filled) >= len(filled)


def _is_label(cell: str) -> bool:
    return bool(cell) and not cell[0].isdigit() and not NUMERIC.fullmatch(cell)


@dataclass(frozen=True)
class Layout:
    """How the rows of a table are written, and which cell is wanted."""

    delimiter: str | None
    width: int
    labelled: bool  # the first cell is a word
    open_ended: bool  # the row ends in a delimiter, which the header may lack
    index: int = 0
    sizes: tuple[int, ...] = ()  # if there are vectors, the cells that each title stands for
    vectors: bool = True  # as for `split`

    @classmethod
    def all_of(cls, line: str, index: int = 0, *, sparse: bool, vectors: bool) -> Iterator[Layout]:
        """The ways to read a line as a row. Half its cells are numbers, or one if `sparse` and delimited."""
        if COMMENT.match(line) or "=" in line:
            return
        if len(line) > LONGEST_ROW and NUMERIC.match(line.lstrip()):
            raise Unreadable(f"a row is over {LONGEST_ROW:,} characters long. Use a pattern or a function")
        for delimiter in DELIMITERS:
            if delimiter is not None and delimiter not in line:
                continue
            cells = split(line, delimiter, vectors=vectors)
            numbers = sum(NUMERIC.fullmatch(cell) is not None for cell in cells)
            # In `1,5 2,5` the commas are decimal ones, and in `1 2<tab>3` the tab is one more space.
            if any(re.fullmatch(r"[-+.\deE]*\d +[-+.]?\d[-+.\deE ]*", cell) for cell in cells):
                continue
            if numbers and (is_mostly_numbers(cells) or sparse and delimiter):
                sizes = _sizes(line) if vectors and delimiter is None and "(" in line else ()
                yield cls(delimiter, len(cells), _is_label(cells[0]), not cells[-1], index, sizes, vectors)
                if delimiter != "\t":
                    return

    @classmethod
    def of(cls, line: str, *, vectors: bool) -> Layout | None:
        return next(cls.all_of(line, sparse=True, vectors=vectors), None)

    @classmethod
    def numbered(cls, line: str, index: int, *, sparse: bool, vectors: bool) -> Layout | None:
        """With `vectors`, where tabs give one for this column, or nothing, each component counts as one."""
        layouts = cls.all_of(line, index, sparse=sparse, vectors=vectors)
        if (first := next(layouts, None)) and vectors and first.delimiter == "\t" and "(" in line:
            cells = split(line, "\t")
            splits_alike = all(
                is_vector(cell) or len(cell.split()) == 1 for cell in split(line.rstrip(), "\t")
            )
            if (
                splits_alike
                and any(map(is_vector, cells))
                and all(is_vector(c) or not c for c in cells[index:][:1])
            ):
                return next(layouts, first)
        return first

    def split(self, line: str) -> list[str]:
        return split(line, self.delimiter, vectors=self.vectors)

    def depends_on_brackets(self, line: str) -> bool:
        """Whether the wanted cell is another if each component of a vector is a cell, and mag(U) is one."""
        if "(" not in line and "[" not in line:
            return False
        cells, plain = self.split(line), with_plain_vectors(line)
        delimited = split(line, self.delimiter or "\t")
        if any(map(is_vector, delimited[: self.index])) and any(
            cell and not is_vector(cell) for cell in delimited[self.index :][:1]
        ):
            return True
        is_spaced = self.delimiter is None or plain != line
        return is_spaced and cells[self.index] not in split(plain, None)[self.index :][:1]

    def is_surely_a_row(self, line: str) -> bool:
        """As `3 iterations` and `Total 12` are not."""
        cells = [cell for cell in self.split(line) if cell]
        return not self.labelled and 2 * sum(map(bool, map(NUMERIC.fullmatch, cells))) > len(cells)

    def cells(self, line: str) -> list[str] | None:
        """The line's cells, if it is a row like the others."""
        cells = self.split(line)
        if len(cells) != self.width:
            return None
        if NUMERIC.fullmatch(cells[0]) and NUMERIC.fullmatch(cells[self.index]):
            return cells
        if COMMENT.match(line) or _is_label(cells[0]) and not self.labelled:
            return None
        is_row = is_mostly_numbers(cells) or self.delimiter and any(map(NUMERIC.fullmatch, cells))
        return cells if is_row and any(cells) else None

    def value(self, cells: list[str]) -> Value:
        cell = cells[self.index]
        if cell == INCOMPLETE:
            return Misfit("a wrapped row with more or fewer values than names")
        if "," in cell and DECIMAL_COMMA.fullmatch(cell):
            is_decimal = self.delimiter == ";" or not MAY_BE_THOUSANDS.fullmatch(cell)
            return whole_number(cell.replace(",", ".")) if is_decimal else cell
        return whole_number(cell)


def names(header: str, layout: Layout) -> list[list[str]]:
    """The ways to read a line as one name for each cell of a row."""
    header = header[comment.end() :] if (comment := COMMENT.match(header)) else header
    ways = [
        split(header, layout.delimiter) if layout.delimiter else header.split(),
        re.findall(r'"([^"]*)"', header),
        re.findall(rf"[^\s,;|]+(?:\s+{UNIT})?", header),
        re.split(r"\s{2,}|\t", header.strip()),
    ]
    if layout.sizes:
        ways.append(_component_names(header, layout.sizes))
    if layout.open_ended:
        ways.append([*ways[0], ""])
    ways = [[name.strip("\"' ") for name in way] for way in ways if len(way) == layout.width]
    return [way for way in ways if not is_mostly_numbers(way)]


def _component_names(header: str, sizes: tuple[int, ...]) -> list[str]:
    """A name for each cell, from a title for each number or vector. A cell that has none gets ""."""
    titles = list(TITLE.finditer(header))
    names: list[str] = []
    for title, size in zip(titles, sizes, strict=True) if len(titles) == len(sizes) else ():
        stem = f"{title[1]}_" if title[1] else ""
        parts = [stem + part for part in title[2].replace(",", " ").split()] if title[2] else [title[0]]
        if len(parts) < size and size % len(parts) == 0:
            parts = [f"{part}_{axis}" for part in parts for axis in AXES.get(size // len(parts), ())]
        names += parts if len(parts) == size else [""] * size
    return names


def without_unit(name: str) -> str:
    return re.sub(rf"\s*{UNIT}$", "", name) or name


def is_units(line: str) -> bool:
    return not re.sub(rf"{UNIT}|[\s,;|#%-]", "", line)
