"""How well each approximating task agrees with the task that it stands for."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from pesmoc_dist.history.designs import coarse_tasks
from pesmoc_dist.report.blocks import Cell, Section, Table, listing
from pesmoc_dist.report.data import ReportData
from pesmoc_dist.report.explorer.scales import spans_decades
from pesmoc_dist.report.plotting import BLUE, RED, against_diagonal, hover, points, thinned

if TYPE_CHECKING:
    from pesmoc_dist.analysis.checks import Agreement

MOST_PLOTS, MOST_MARKS = 12, 400
VERDICTS = {True: "of use", False: "of no use", None: "too early to tell"}


def _scatter(data: ReportData, found: Agreement) -> dict[str, Any] | None:
    task, name = found.task, found.output
    paired = dict.fromkeys(  # what a task gives once for a design is there in each of its settings
        (index, each.values_by[task][name], each.values[name])
        for index, row in enumerate(data.shown)
        for each in row.settings
        if name in each.values and name in each.values_by.get(task, {})
    )
    if not (pairs := thinned(list(paired), MOST_MARKS)):
        return None
    rows, coarse, fine = map(list, zip(*pairs, strict=True))
    text = [hover(f"trial {data.shown[index].trial}", {task: c, "fine": f}) for index, c, f in pairs]
    colour = RED if found.of_use is False else BLUE
    marks = points(name, coarse, fine, text, rows, color=colour, size=6)
    axes = (f"by {task}", "fine")
    return against_diagonal(
        data.heading(name), marks, coarse + fine, axes, log=spans_decades(np.array(coarse + fine))
    )


def _row(found: Agreement) -> list[Any]:
    correlation = found.rank_correlation
    return [
        found.task,
        found.output,
        Cell(VERDICTS[found.of_use], warning=found.of_use is False),
        len(found.fine),
        "" if correlation is None else f"{correlation:.2f}",
        float(f"{np.median(found.coarse - found.fine):.2g}") if len(found.fine) else "",
        f"{found.error_ratio:.2f}",
    ]


def _finding(task: str, agreements: list[Agreement]) -> str:
    useful, useless = ([a.output for a in agreements if a.of_use is verdict] for verdict in (True, False))
    if len(useless) == len(agreements):
        return f"The coarse task {task} is of no use: it does not help to predict the fine results."
    if useless:
        return f"The coarse task {task} is of no use for {listing(useless)}."
    return f"The coarse task {task} helps to predict {listing(useful)}." if useful else ""


def section(data: ReportData) -> Section | None:
    tasks, analysis = coarse_tasks(data.problem), data.model.analysis
    if not tasks:
        return None
    made = Section(["Coarse results inform the model, but only fine ones reach the front."], small=True)
    if analysis is None:
        made.text.append(data.model.absent)
        return made
    agreements = analysis.agreement(data.history)
    by_task = {task: own for task in tasks if (own := [a for a in agreements if a.task == task])}
    if not by_task:
        made.text.append("There is no coarse result yet.")
        return made
    made.finding = " ".join(filter(None, (_finding(task, own) for task, own in by_task.items())))
    if useless := [task for task, own in by_task.items() if all(a.of_use is False for a in own)]:
        made.warning = True
        made.alerts.append(
            f"Improve {listing(useless)}, or take it out of the config: its cost buys nothing."
        )
    made.text.append(
        "A coarse task may be far off and still be of use, if it is off in a way that the model can learn. "
        "The error ratio is the model's error on fine results with the coarse ones, over that without them."
    )
    header = ["task", "output", "verdict", "pairs", "rank correlation", "median offset", "error ratio"]
    made.tables.append(Table(header, [_row(found) for found in agreements], prose=[0, 1, 2]))
    made.figures = [drawn for found in agreements[:MOST_PLOTS] if (drawn := _scatter(data, found))]
    alike = " under the same conditions" * bool(data.problem.conditions.inputs)
    made.caption = f"Each mark is a design that has both results{alike}. On the diagonal they are equal."
    return made
