"""The table of designs. assets/table.js fills it; the tables made here are for a reader without scripts."""

from __future__ import annotations

from pesmoc_dist.problem.wording import counted, number
from pesmoc_dist.report.blocks import Section, Table, percent, sharp_percent
from pesmoc_dist.report.data import ReportData
from pesmoc_dist.report.designs import Row

MOST_ROWS = 300


def _cell(row: Row, name: str) -> str:
    value = (row.stand_ins | row.outputs | row.params).get(name)
    return "" if value is None else number(value) + (f" ± {row.sd[name]:.2g}" if row.sd.get(name) else "")


def _beliefs(row: Row) -> dict[str, str]:
    """What the models say of a row beside its values, by heading."""
    good = {} if row.reliability is None else {"good parts": sharp_percent(row.reliability)}
    trials = {"trials": number(row.trials)} if row.trials else {}
    return {"chance feasible": percent(row.chance or 0.0)} | good | trials


def section(data: ReportData) -> Section | None:
    if not data.shown:
        return None
    names = list(dict.fromkeys([*data.problem.space.names, *data.problem.output_names]))
    header, tables = [data.heading(name) for name in names], []
    if front := [row for row in data.simulated if row.on_front]:
        more = list(_beliefs(front[0])) if data.estimated else []
        rows = [
            [row.trial, *(_cell(row, name) for name in names), *(_beliefs(row).get(key, "") for key in more)]
            for row in front[:MOST_ROWS]
        ]
        cut = f"{MOST_ROWS} designs of the front (front.csv has all)" if len(front) > MOST_ROWS else ""
        tables.append(Table(["trial", *header, *more], rows, cut))
    if data.predicted:
        rows = [[*(_cell(row, name) for name in names), *_beliefs(row).values()] for row in data.predicted]
        title = f"The predicted front: {counted(len(rows), 'design')}, ± one standard deviation"
        tables.append(Table([*header, *_beliefs(data.predicted[0])], rows, title))
    return Section(template="design_table.html", tables=tables)
