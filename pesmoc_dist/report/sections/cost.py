"""Where the cost went, by task."""

from __future__ import annotations

import statistics

from pesmoc_dist.history.evaluations import BEYOND_BUDGET
from pesmoc_dist.journal.summary import in_seconds, untimed
from pesmoc_dist.problem.wording import duration, number
from pesmoc_dist.report.blocks import Cell, Section, Table, listing, percent
from pesmoc_dist.report.data import ReportData

MOVES = {
    "start": "given",
    "initial": "initial design",
    "learn": "to learn",
    "confirm": "to confirm",
    "try": "tried by you",
    "verify": "to verify",
}


def section(data: ReportData) -> Section | None:
    history = data.history
    costs, rows = history.costs(), []
    if not costs:
        return None
    show = duration if in_seconds(data.run) else number
    total = sum(costs.values())
    moves = list(dict.fromkeys(e.move for e in history if e.task is not None))
    for task in data.problem.tasks:
        trials = [e for e in history if e.task == task]
        cost = sum((costs[e.id] for e in trials), 0.0)
        share = cost / total if total else 0.0
        seconds = [e.seconds for e in trials if e.seconds is not None]
        rows.append(
            [
                task,
                Cell(percent(share), share),
                "not known" if untimed(data.run) else show(cost),
                len(trials),
                *(sum(e.move == move for e in trials) for move in moves),
                sum(e.status == "failed" for e in trials),
                duration(statistics.median(seconds)) if seconds else "",
            ]
        )
    header = ["task", "share", "cost", "trials", *(MOVES.get(m, m) for m in moves), "failed", "median time"]
    text = "A trial is charged whether it succeeds or fails."
    if {"learn", "confirm"} & set(moves):
        text += " Trials to learn improve the model; trials to confirm put a design on the front."
    if free := [f"pesmoc {move}" for move in BEYOND_BUDGET if move in moves]:
        text += f" Those of {listing(free)} are listed here, but are not charged."
    if any(e.aside for e in history):
        text += " Those that were set aside are listed here, but are no longer charged."
    return Section([text], tables=[Table(header, rows, prose=[0])])
