"""How much each related study helps to predict this run's results."""

from __future__ import annotations

from typing import Any

from pesmoc_dist.analysis.related import HELPS, NO_HELP, Use, uses_of
from pesmoc_dist.problem.wording import counted
from pesmoc_dist.report.blocks import Cell, Section, Table, listing
from pesmoc_dist.report.data import ReportData


def _cells(use: Use) -> list[Any]:
    figures: list[Any] = ["", "", ""]
    if use.help is not None:
        ratio, correlation, used = use.help
        figures = [f"{correlation:.2f}", f"{ratio:.2g}", Cell(f"{used:.0%}", used)]
    return [use.output, Cell(use.verdict, warning=use.verdict == NO_HELP), use.theirs, *figures]


def _finding(name: str, uses: list[Use]) -> str:
    if helped := [use.output for use in uses if use.verdict == HELPS]:
        return f"The related study {name} helps to predict {listing(helped)}."
    if uses and all(use.verdict == NO_HELP for use in uses):
        return (
            f"The related study {name} does not predict this run's results, so the models make little of it."
        )
    return ""


def section(data: ReportData) -> Section | None:
    if not data.history.related:
        return None
    notes = {event["path"]: event["notes"] for event in data.run.of_kind("related")}
    made = Section(["A related study informs the models. Its results are never on the front, nor charged."])
    for name, results in data.history.related.items():
        made.text.append(" ".join([f"{name} gives {counted(len(results), 'result')}.", *notes[name]]))
    if data.model.analysis is None:
        made.text.append(data.model.absent)
        return made
    uses = uses_of(data.model.analysis, data.history)
    made.finding = " ".join(filter(None, (_finding(name, own) for name, own in uses.items())))
    made.text.append(
        "The correlation is between this run's results and what the study alone predicts for them. The error "
        "ratio is the model's error on left-out results with the study, over that without it. The last "
        "column is the share of the model's samples that make use of it."
    )
    header = ["study", "output", "verdict", "its results", "correlation", "error ratio", "used by"]
    rows = [[name, *_cells(use)] for name, own in uses.items() for use in own]
    made.tables += [Table(header, rows, prose=[0, 1, 2])] if rows else []
    return made
