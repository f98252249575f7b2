"""How much each related study helps to predict this run's results."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

from pesmoc_dist.history.related import related_source
from pesmoc_dist.problem.wording import counted
from pesmoc_dist.report.blocks import Cell, Section, Table, listing
from pesmoc_dist.report.data import ReportData

if TYPE_CHECKING:
    from pesmoc_dist.model.interface import Help

FEWEST_RESULTS = 5  # of this run, for any verdict
HELPS, NO_HELP, NOT_NEEDED, TOO_EARLY = (
    "helps",
    "does not help",
    "agrees, but is not needed",
    "too early to tell",
)
CLOSE_AGREEMENT = 0.9


class Use(NamedTuple):
    """Of one output of one study."""

    output: str
    theirs: int  # results
    ours: int
    help: Help | None

    @property
    def verdict(self) -> str:
        if self.help is None or self.ours < FEWEST_RESULTS:
            return TOO_EARLY
        if self.help.used >= 0.5 and self.help.error_ratio < 1:
            return HELPS
        return NOT_NEEDED if abs(self.help.correlation) > CLOSE_AGREEMENT else NO_HELP

    def cells(self) -> list[Any]:
        figures: list[Any] = ["", "", ""]
        if self.help is not None:
            ratio, correlation, used = self.help
            figures = [f"{correlation:.2f}", f"{ratio:.2g}", Cell(f"{used:.0%}", used)]
        return [self.output, Cell(self.verdict, warning=self.verdict == NO_HELP), self.theirs, *figures]


def _uses(data: ReportData) -> dict[str, list[Use]]:
    if data.model.analysis is None or data.model.diagnostics is None:
        return {}
    helps, series = data.model.analysis.consult(data.history, lambda e: (e.helps, e.data.series))
    return {
        name: [
            Use(output.name, len(each.data.y), len(series[p][-1].data.y), helps.get((p, each.source)))
            for p, output in enumerate(data.problem.measured)
            for each in series[p]
            if each.source == related_source(name)
        ]
        for name in data.history.related
    }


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
    if not (uses := _uses(data)):
        made.text += filter(None, [data.model.absent])
        return made
    made.finding = " ".join(filter(None, (_finding(name, own) for name, own in uses.items())))
    made.text.append(
        "The correlation is between this run's results and what the study alone predicts for them. The error "
        "ratio is the model's error on left-out results with the study, over that without it. The last "
        "column is the share of the model's samples that make use of it."
    )
    header = ["study", "output", "verdict", "its results", "correlation", "error ratio", "used by"]
    rows = [[name, *use.cells()] for name, own in uses.items() for use in own]
    made.tables += [Table(header, rows, prose=[0, 1, 2])] if rows else []
    return made
