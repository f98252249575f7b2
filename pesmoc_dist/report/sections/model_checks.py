"""How far to trust the models: each result against its prediction from the others."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from pesmoc_dist.analysis.checks import Grade, grade
from pesmoc_dist.report.blocks import Cell, Section, Table, listing, percent
from pesmoc_dist.report.data import ReportData
from pesmoc_dist.report.explorer.scales import spans_decades
from pesmoc_dist.report.plotting import BLUE, RED, against_diagonal, hover, points, span

MOST_PLOTS, MOST_MARKS = 12, 400
REACH = 0.5  # of the measured range; an axis that held a prediction further out would flatten the rest


def _table(checks: dict[str, Grade]) -> Table:
    rows = [
        [
            name,
            Cell(found.verdict, warning=found.verdict == "poor"),
            found.count,
            "" if np.isnan(found.rank_correlation) else f"{found.rank_correlation:.2f}",
            percent(found.coverage) if found.count else "",
            float(f"{found.median_error:.2g}"),
        ]
        for name, found in checks.items()
    ]
    header = ["output", "verdict", "results", "rank correlation", "inside the 95% interval", "median error"]
    return Table(header, rows, prose=[0, 1])


def _scatter(data: ReportData, name: str, table: pd.DataFrame, colour: str) -> dict[str, Any]:
    table = table.iloc[:: -(-len(table) // MOST_MARKS)]
    measured, predicted = table["measured"], table["predicted"]
    text = [hover(name, row) for row in table[["measured", "predicted"]].to_dict("records")]
    readings = [(e.values.get(name), index) for index, row in enumerate(data.shown) for e in row.evaluations]
    times = Counter(value for value, _ in readings)
    rows = {value: index for value, index in readings if times[value] == 1}  # else it names no one design
    size = 5 if len(table) < 200 else 3
    log = spans_decades(measured.to_numpy())
    drawn = predicted.clip(*(np.exp(span(np.log(measured), REACH)) if log else span(measured, REACH)))
    symbol = np.select([predicted > drawn, predicted < drawn], ["triangle-up", "triangle-down"], "circle")
    look = {"color": colour, "size": size, "symbol": symbol.tolist()}
    marks = points(name, measured, drawn, text, map(rows.get, measured), **look)
    up, down = (table["high"] - drawn).clip(0), (drawn - table["low"]).clip(0)
    bars = {"array": list(up), "arrayminus": list(down)}
    marks["error_y"] = bars | {"color": "rgba(120,132,145,0.35)", "thickness": 1, "width": 0}
    return against_diagonal(
        data.heading(name), marks, [*measured, *drawn], ("measured", "predicted"), log=log
    )


def section(data: ReportData) -> Section:
    if data.model.diagnostics is None:
        return Section([data.model.absent])
    tables = data.model.diagnostics.leave_one_out
    checks = {name: grade(table) for name, table in tables.items()}
    poor = data.model.diagnostics.poor
    made = Section(["Each result was left out in turn and predicted from the others."], small=True)
    if formulas := [output.name for output in data.problem.outputs if output.formula is not None]:
        made.text.append(
            f"What is worked out, not simulated, needs no model of its own: {listing(formulas)}."
        )
    if not poor and any(found.verdict in ("good", "fair") for found in checks.values()):
        made.finding = "The models pass their checks on results that were hidden from them."
    made.tables.append(_table(checks))
    drawn = [name for name in sorted(checks, key=lambda name: name not in poor) if checks[name].count]
    made.figures = [_scatter(data, n, tables[n], RED if n in poor else BLUE) for n in drawn[:MOST_PLOTS]]
    made.caption = (
        "A perfect model would put every point on the diagonal. Bars are 95% intervals. "
        "A triangle stands for a prediction beyond the plot's edge."
    )
    if len(checks) > MOST_PLOTS:
        made.caption += f" At most {MOST_PLOTS} outputs are drawn, any that fail the check first."
    return made
