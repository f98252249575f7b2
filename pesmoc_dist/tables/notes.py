"""What was made of a table's columns and sheets, in sentences, so that nothing is passed over in silence."""

from __future__ import annotations

import shlex
from collections.abc import Iterator, Mapping

from pesmoc_dist.problem.columns import CASE_COLUMN
from pesmoc_dist.problem.errors import listed, shown
from pesmoc_dist.problem.wording import counted
from pesmoc_dist.tables import statuses
from pesmoc_dist.tables.header import Header
from pesmoc_dist.tables.sheets import Cell
from pesmoc_dist.tables.titles import Vocabulary, fold, lookalikes, option

MOST_LISTED = 40


def notes(header: Header, records: Mapping[int, Mapping[str, Cell]], vocabulary: Vocabulary) -> Iterator[str]:
    titles = dict(zip(header.names, header.titles, strict=True))
    known = {*vocabulary.known, *[CASE_COLUMN] * bool(vocabulary.problem.conditions.cases)}
    used = [name for name in titles if name in known and name not in vocabulary.formulas]
    named = (
        name if fold(titles[name]) == fold(name) else f"{name} (from {shown(titles[name])})" for name in used
    )
    yield f"Columns used: {listed(named, MOST_LISTED)}."
    extras = [name for name in titles if name and name not in vocabulary.known and name[0] != "_"]
    yield from _absent(titles, extras, vocabulary)
    if computed := [name for name in titles if name in vocabulary.formulas]:
        yield f"Not read, because formulas give them: {listed(computed, MOST_LISTED)}."
    if extras:
        yield f"Kept as extra outputs: {listed(map(shown, extras), MOST_LISTED)}."
    if "status" not in titles:
        yield from _hidden_failures(extras, records)
    if header.may_wrap:
        yield (
            "Each line was taken for a row, but the header seems to have several lines. If the rows are "
            "wrapped like it, these values are wrong: put the header and each row on one line."
        )
    for sheet in header.skipped:
        remedy = (
            "it is hidden" if sheet.hidden else f"to read it, give --sheet {shlex.quote(str(sheet.title))}"
        )
        yield f"Only the sheet {shown(header.body.title)} was read, not {shown(sheet.title)} ({remedy})."


def _absent(titles: Mapping[str, str], extras: list[str], vocabulary: Vocabulary) -> Iterator[str]:
    absent = [name for name in vocabulary.outputs if name not in titles]
    if absent:
        yield f"No column was found for {listed(absent, MOST_LISTED)}."
    for name in absent:
        if alike := lookalikes(name, extras):
            yield (
                f"  {listed(map(shown, alike), 4)} looks like {name}. If it is, in the config's units, "
                f"tell the file again with {option(name, alike[0])}"
            )
    for parameter in vocabulary.inputs:
        if parameter.was is not None and not {parameter.name, "trial"} & titles.keys():
            yield f"{parameter.name} has no column, so its `was` is taken: {shown(parameter.was)}."


def _hidden_failures(extras: list[str], records: Mapping[int, Mapping[str, Cell]]) -> Iterator[str]:
    """A column such as `result` may be a status, or say that a design broke a limit. Only the user knows."""
    for name in extras:
        says = statuses.says_no if fold(name) in statuses.SUCCESS_TITLES else statuses.says_no_result
        if cells := [r[name] for r in records.values() if name in r and says(r[name])]:
            yield (
                f"Column {shown(name)} says {shown(cells[0])} in {counted(len(cells), 'row')}, which made no "
                f"difference. If those runs failed, tell the file again with {option('status', name)}"
            )
