"""Finding a table's header among its sheets and lines, and checking that it has the columns that we need."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice, pairwise
from typing import NamedTuple

from pesmoc_dist.problem import limits
from pesmoc_dist.problem.errors import ProblemError, about, listed, shown, suggestion
from pesmoc_dist.tables.notation import is_number, is_word
from pesmoc_dist.tables.sheets import SPACES, Line, Sheet
from pesmoc_dist.tables.titles import (
    Vocabulary,
    columns_seen,
    fold,
    is_numeric,
    lookalikes,
    misspells,
    option,
)
from pesmoc_dist.tables.units import bare

SEARCHED_LINES = 100
LONGEST_UNIT = 24
# Ansys Workbench titles its columns P1, P2 and so on, and explains them in comments above.
LEGEND_ENTRY = re.compile(r"\b(P\d+) - (.+?)(?=\s*,|\s+P\d+ - |\s*$)")
OPTUNA_VALUES = re.compile(r"value(s_\d+)?")


@dataclass(frozen=True)
class Header:
    line: Line
    titles: list[str]
    names: list[str]  # per column: the problem's name for it, else its own title; "" if it has none
    body: Sheet  # the lines below
    skipped: list[Sheet]  # the other worksheets that hold anything
    may_wrap: bool  # it and each row may take several lines


class Fit(NamedTuple):
    """How well a line does as the header. The greatest wins, so the plainest reading comes first."""

    plain: bool  # it identifies designs and has an output, all under the problem's own names
    delimited: bool  # it does so in any way, and was not split at spaces, which any sentence can be
    complete: bool
    names: int
    plain_names: int


class Candidate(NamedTuple):
    fit: Fit
    line: Line
    titles: list[str]
    sheet: Sheet
    top: list[Line]  # the sheet's first lines, which are taken from it


def find_header(sheets: Sequence[Sheet], vocabulary: Vocabulary) -> Header:
    """The line that holds the most of the problem's names, in whichever reading of the file."""
    candidates = [found for sheet in sheets if (found := _best_line(sheet, vocabulary))]
    best = _choose(candidates, vocabulary)
    below = best.top[best.top.index(best.line) + 1 :]
    if len(best.titles) > limits.TABLE_COLUMNS:
        raise ProblemError(f"there are too many columns. The limit is {limits.TABLE_COLUMNS:,}.")
    units = _units_row(below[0], best.titles, vocabulary) if below else None
    with about(f"row {best.line.number}"):
        names = vocabulary.name_columns(best.titles, units or [""] * len(best.titles))
        if vocabulary.designs_only:
            names = [name if name in vocabulary.known else f"_{place}" for place, name in enumerate(names)]
            _check_parameters(names, best.titles, vocabulary)
        else:
            _refuse_predictions([*best.titles, *names], vocabulary)
            _check_columns(names, best.titles, vocabulary)
    body = replace(best.sheet, lines=chain(below[1:] if units else below, best.sheet.lines))
    skipped = [other.sheet for other in candidates if other.sheet.title and other is not best]
    skipped += [sheet for sheet in sheets if sheet.hidden]
    return Header(best.line, best.titles, names, body, skipped, any(line.may_wrap for line in below))


def _best_line(sheet: Sheet, vocabulary: Vocabulary) -> Candidate | None:
    top = list(islice(sheet.lines, SEARCHED_LINES))
    legend: dict[str, str] = {}
    candidates = []
    for line in top:
        cells = [str(cell) for cell in line.cells[: limits.TABLE_COLUMNS + 1]]
        if cells and cells[0].startswith("#") and (entries := _legend(cells)):
            legend |= entries
            cells = []
        titles = [cell if cell in vocabulary.known else legend.get(cell, cell) for cell in cells]
        candidates.append(Candidate(_fit(titles, sheet, vocabulary), line, titles, sheet, top))
    return max(candidates, key=lambda candidate: candidate.fit, default=None)


def _legend(cells: Sequence[str]) -> dict[str, str]:
    return {match[1]: match[0] for cell in cells for match in LEGEND_ENTRY.finditer(cell[:10_000])}


def _fit(titles: Sequence[str], sheet: Sheet, vocabulary: Vocabulary) -> Fit:
    def is_complete(names: set[str]) -> bool:
        identified = "trial" in names or names.issuperset(_needed(vocabulary))
        # A worksheet of statuses alone is no rival to one of results.
        answers = vocabulary.outputs if sheet.title else (*vocabulary.outputs, "status")
        return identified and (vocabulary.designs_only or not names.isdisjoint(answers))

    plain = {name for title in titles for name in vocabulary.spelt(title)}
    names = plain | {name for title in titles for name in vocabulary.guess(title)}
    delimited = is_complete(names) and sheet.delimiter != SPACES
    return Fit(delimited and is_complete(plain), delimited, is_complete(names), len(names), len(plain))


def _needed(vocabulary: Vocabulary) -> list[str]:
    """A table may be older than a parameter that has `was`, and may never use one that has `when`."""
    parameters = () if vocabulary.similar else vocabulary.problem.space.parameters
    return [p.name for p in parameters if p.was is None and p.when is None]


def _choose(candidates: list[Candidate], vocabulary: Vocabulary) -> Candidate:
    if not candidates:
        raise ProblemError("the table is empty. It needs a header and a row for each result.")
    if (wanted := vocabulary.selection.sheet) is not None:
        titles = [candidate.sheet.title for candidate in candidates if candidate.sheet.title]
        candidates = [candidate for candidate in candidates if candidate.sheet.title == wanted]
        if not candidates:
            remedy = suggestion(wanted, titles) if titles else "Only a workbook has sheets."
            raise ProblemError(f"--sheet: no visible sheet {shown(wanted)} holds anything. {remedy}")
    best = max(candidates, key=lambda candidate: candidate.fit)
    if not best.fit.names:
        raise ProblemError(
            f"no header was found. One of the first {SEARCHED_LINES} rows must name the columns "
            f"({listed(vocabulary.quantities)}), separated by commas, semicolons, tabs or spaces."
            + _unknown_header(candidates, vocabulary)
        )
    rivals = [c.sheet.title for c in candidates if c.fit.complete and c.fit.plain == best.fit.plain]
    if best.sheet.title and len(rivals) > 1:
        raise ProblemError(f"the sheets {shown(rivals)} each hold results. Tell each in turn, with --sheet.")
    return best


def _unknown_header(candidates: Sequence[Candidate], vocabulary: Vocabulary) -> str:
    """The titles of the widest line of words that stands above numbers, and how to use them."""
    above_numbers = [
        [str(cell) for cell in line.cells]
        for candidate in candidates
        for line, following in pairwise(candidate.top)
        if len(line.cells) == len(following.cells)
        and any(map(is_number, following.cells))
        and not any(map(is_number, line.cells))
    ]
    if not (titles := max(above_numbers, key=len, default=None)):
        return ""
    example = option(vocabulary.quantities[0], "TITLE")
    return f" {columns_seen(titles)} Say what they hold with {example}, and so on."


def _units_row(line: Line, titles: Sequence[str], vocabulary: Vocabulary) -> list[str] | None:
    """Each column's unit, if the line holds nothing but short words where numbers belong."""
    cells = [str(cell) for cell in line.cells[: len(titles)]] + [""] * (len(titles) - len(line.cells))
    numeric = {p.name for p in vocabulary.inputs if is_numeric(p)}
    numeric |= {*vocabulary.outputs, *vocabulary.sds, "trial"}
    in_numeric = [bool(numeric.intersection(vocabulary.guess(title))) for title in titles]
    stated = [cell for cell, counts in zip(cells, in_numeric, strict=True) if counts and cell]
    is_comment = "".join(cells[:1]).startswith(("#", "% ", "!", "//"))
    if is_comment or line.cells == titles or not any(map(is_word, stated)):
        return None
    if any(len(cell) > LONGEST_UNIT or (is_number(cell) and cell != "1") for cell in stated):
        return None
    if "1" in stated and not all(is_word(cell) or cell == "-" for cell in stated[:1]):
        return None  # COMSOL writes 1 for no unit, but this is more likely a result
    return [bare(cell) if counts else "" for cell, counts in zip(cells, in_numeric, strict=True)]


def _refuse_predictions(titles: Sequence[str], vocabulary: Vocabulary) -> None:
    folded = {fold(title) for title in titles}
    has_spread = any(fold(f"{name}_sd") in folded for name in vocabulary.problem.output_names)
    # The front of a noisy run has p_feasible too, beside the trials that measured it.
    if fold("p_feasible") in folded and (has_spread or "trial" not in folded):
        raise ProblemError(
            "this table holds predictions, as its column p_feasible shows, and the model must not learn from "
            "its own guesses. Simulate these designs with `pesmoc try`. If you have put measured values in "
            "their place, remove p_feasible and the _sd columns."
        )


def _check_parameters(names: list[str], titles: list[str], vocabulary: Vocabulary) -> None:
    if missing := [repr(name) for name in _needed(vocabulary) if name not in names]:
        raise ProblemError(
            f"there is no column {listed(missing)}. Give every parameter one. {columns_seen(titles)}"
        )


def _check_columns(names: list[str], titles: list[str], vocabulary: Vocabulary) -> None:
    strangers = [name for name in names if name and name not in vocabulary.known and name[0] != "_"]
    inputs = () if "trial" in names else vocabulary.inputs
    absent = [name for name in (*(each.name for each in inputs), *vocabulary.outputs) if name not in names]
    # A misspelt output would otherwise pass for an extra one, and its data would go unused.
    if near := [(title, name) for name in absent for title in strangers if misspells(title, name)]:
        raise ProblemError(
            f"there is a column {shown(near[0][0])} but no column {near[0][1]!r}. If they are the same, in "
            f"the same units, give {' '.join(option(name, title) for title, name in near)}; if not, leave it "
            "out with --ignore."
        )
    hints = [option(name, found[0]) for name in absent if (found := lookalikes(name, strangers))]
    remedy = f"{columns_seen(titles)} Say which is which with {' '.join(hints) or '--column NAME=TITLE'}"
    if missing := [repr(name) for name in _needed(vocabulary) if name in absent]:
        raise ProblemError(
            f"there is no column {listed(missing)}. Every parameter needs one, unless there is a column "
            f"trial. {remedy}."
        )
    _check_optuna_values(names, titles, vocabulary)
    if not {"status", *vocabulary.outputs} & set(names):
        raise ProblemError(f"no column is an output ({listed(vocabulary.outputs)}). {remedy}.")


def _check_optuna_values(names: list[str], titles: list[str], vocabulary: Vocabulary) -> None:
    """Optuna numbers its objectives, and nothing says that their order is the config's."""
    numbered = [name for name in names if OPTUNA_VALUES.fullmatch(name) and name not in vocabulary.known]
    absent = [o.name for o in vocabulary.problem.measured if o.objective and o.name not in names]
    if numbered and absent and any(title.startswith("params_") for title in titles):
        raise ProblemError(
            f"the table does not say which outputs {listed(numbered)} are. If they are in the config's "
            f"order, give {' '.join(map(option, absent, numbered))}. {columns_seen(titles)}"
        )
