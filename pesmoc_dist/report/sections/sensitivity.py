"""How much each output depends on each input."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from pesmoc_dist.report.blocks import Cell, Section, Table
from pesmoc_dist.report.data import ReportData

if TYPE_CHECKING:
    from pesmoc_dist.analysis.explain.explanation import Region


def _table(data: ReportData, region: Region, title: str) -> Table:
    from pesmoc_dist.report.explanation import input_name, share

    columns = list(region.indices.values())
    rows: list[list[Any]] = [
        [input_name(data.problem, name), *(Cell(share(*own[name][:3]), own[name].total) for own in columns)]
        for name in sorted(columns[0], key=lambda name: -max(own[name].total for own in columns))
    ]
    return Table([title, *region.indices], rows, prose=[0])


def section(data: ReportData) -> Section | None:
    if (found := data.explanation) is None:
        return None
    from pesmoc_dist.report import explanation as words

    tables = [
        _table(data, region, words.TITLES[key]) for key, region in found.regions.items() if region.indices
    ]
    more = '"pesmoc explain" works them out with more care, and says what each limit costs.'
    text = (
        [f"{words.MEANING} {words.TRUST} {more}", words.distribution(found), *words.ties(found)]
        if tables
        else []
    )
    return Section([*text, *words.reservations(found)], tables=tables)
