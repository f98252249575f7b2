"""The data that the page's scripts filter and draw: the designs, by column and one by one."""

from __future__ import annotations

import time
from itertools import islice
from typing import Any

import numpy as np

from pesmoc_dist.history.evaluations import Evaluation, holds_curve
from pesmoc_dist.history.front import knee
from pesmoc_dist.history.readings import FINE
from pesmoc_dist.problem.wording import duration, number
from pesmoc_dist.report import plotting
from pesmoc_dist.report.data import ReportData
from pesmoc_dist.report.designs import Row
from pesmoc_dist.report.explorer.columns import columns_of
from pesmoc_dist.report.explorer.exhibits import Exhibits, drawn
from pesmoc_dist.tables.writer import FORMULA, NEEDS_QUOTES

COLOURS = ("BLUE", "ORANGE", "GREY", "RED", "INK", "TEAL", "PURPLE")
MOST_TRIALS, MOST_EXTRAS = 12, 20  # of one design
LONGEST_ERROR, LONGEST_EXTRA = 400, 80  # characters


def opening_row(data: ReportData) -> int:
    """The design that is chosen when the page opens: the front's knee, else the nearest to feasible."""
    problem, rows = data.problem, data.shown
    if front := [index for index, row in enumerate(rows) if row.kind in ("front", "doubtful")]:
        values = [[o.sign * rows[index].outputs[o.name] for o in problem.objectives] for index in front]
        return front[knee(np.array(values))]

    def shortfall(row: Row) -> tuple[int, float]:
        known = [(o, o.sign * row.outputs[o.name]) for o in problem.outputs if o.name in row.outputs]
        breaches = [
            max(o.low - value, value - o.high, 0.0) / (max(map(abs, o.thresholds.values())) or 1.0)
            for o, value in known
            if o.constraint
        ]
        return -len(row.outputs), sum(breaches)

    return min(range(len(rows)), key=lambda index: shortfall(rows[index]), default=0)


def _stated(values: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value not in (None, "", [])}


def _trial(data: ReportData, evaluation: Evaluation) -> dict[str, Any]:
    task, seconds = evaluation.task, evaluation.seconds
    details = {
        "attempt": evaluation.attempt if evaluation.failed_attempts else None,
        "time": None if seconds is None else duration(seconds),
        "folder": task is not None and (data.run.folder / "trials" / str(evaluation.id)).is_dir() or None,
        "error": (evaluation.error or "")[:LONGEST_ERROR],
    }
    return {"id": evaluation.id, "task": task, "status": evaluation.status} | _stated(details)


def _further_values(data: ReportData, row: Row) -> list[list[str]]:
    """Coarse results, and whatever else the simulations returned."""
    measured = {output.name for output in data.problem.measured}
    coarse = {
        f"{name}, by {task}": value
        for task, values in row.coarse.items()
        for name, value in values.items()
        if name in measured
    }
    left_out = {*row.outputs, *data.problem.hidden}  # one of those is a formula's twin
    extras = {
        name + " (not valid)" * e.rejected: value
        for e in row.evaluations
        for name, value in e.extras.items()
        if e.source is FINE and name not in left_out and not holds_curve(e, name, data.problem)
    }
    pairs = [*coarse.items(), *islice(extras.items(), MOST_EXTRAS)]
    return [[str(name), number(value)[:LONGEST_EXTRA]] for name, value in pairs]


def _details(data: ReportData, row: Row, exhibits: dict[str, list[Any]]) -> dict[str, Any]:
    """What the page tells of a chosen design beside its columns: its trials, cautions and further values."""
    notes = [f"{name} = {value:.10g} is taken for a missing result." for name, value in row.stand_ins.items()]
    if row.coarse and row.kind == "partial":
        notes.append("A coarse result informs the model, but only a fine one puts a design on the front.")
    notes += exhibits["notes"]
    optional = exhibits | {
        "onFront": row.on_front or None,
        "notes": notes,
        "more": _further_values(data, row),
    }
    trials = [_trial(data, evaluation) for evaluation in row.evaluations[:MOST_TRIALS]]
    return {"kind": row.kind, "trials": trials} | _stated(optional | {"chance": row.chance})


def explorer_data(data: ReportData) -> dict[str, Any]:
    """What assets/selection.js reads. Rows are the simulated designs that are shown, then the predicted."""
    rows, opening, exhibits = [*data.shown, *data.predicted], opening_row(data), Exhibits(data)
    by_rank = sorted(range(len(rows)), key=lambda i: (i != opening, not rows[i].on_front, -i))
    shown = {index: exhibits.of(rows[index]) for index in by_rank}
    return {
        "name": data.problem.name,
        "folder": str(data.run.folder),
        "live": data.live,
        "made": time.time(),
        "colours": {name: getattr(plotting, name) for name in COLOURS},
        "axis": plotting.AXIS,
        "layout": plotting.LAYOUT,
        "csv": {"formula": FORMULA.pattern, "needsQuotes": NEEDS_QUOTES.pattern},
        "leftOut": len(data.simulated) - len(data.shown),
        "columns": columns_of(data, rows),
        "designs": [_details(data, row, shown[index]) for index, row in enumerate(rows)],
        "targets": {name: drawn(curve) for name, curve in data.problem.curves.targets.items()},
        "opening": opening,
    }
