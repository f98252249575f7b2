"""The data that the page's scripts filter and draw: the designs, by column and one by one."""

from __future__ import annotations

import time
from collections.abc import Collection, Iterable
from itertools import islice
from typing import Any

from pesmoc_dist.history.evaluations import Evaluation, holds_curve
from pesmoc_dist.history.front import knee
from pesmoc_dist.history.readings import FINE
from pesmoc_dist.problem.wording import duration, number
from pesmoc_dist.report import plotting
from pesmoc_dist.report.data import ReportData, objectives_of
from pesmoc_dist.report.designs import Row
from pesmoc_dist.report.explorer.columns import columns_of
from pesmoc_dist.report.explorer.exhibits import Exhibits, drawn
from pesmoc_dist.tables.writer import FORMULA, NEEDS_QUOTES

COLOURS = ("BLUE", "ORANGE", "GREY", "RED", "INK", "TEAL", "PURPLE")
MOST_TRIALS, MOST_EXTRAS = 12, 20  # of one design
MOST_ESTIMATED_TRIALS, MOST_READINGS = 60, 12  # of a design whose values are estimates, and of each
LONGEST_ERROR, LONGEST_EXTRA = 400, 80  # characters


def opening_row(data: ReportData) -> int:
    """The design that is chosen when the page opens: the front's knee, else the nearest to feasible."""
    problem, rows = data.problem, data.shown
    if front := [index for index, row in enumerate(rows) if row.kind in ("front", "doubtful")]:
        sure = [index for index in front if rows[index].kind == "front" and data.estimated] or front
        return sure[knee(objectives_of([rows[index] for index in sure], problem))]

    def shortfall(row: Row) -> tuple[int, float, float]:
        known = [(o, o.sign * row.outputs[o.name]) for o in problem.outputs if o.name in row.outputs]
        breaches = [
            max(o.low - value, value - o.high, 0.0) / (max(map(abs, o.thresholds.values())) or 1.0)
            for o, value in known
            if o.constraint
        ]
        return -len(row.outputs), sum(breaches), -(row.reliability or row.chance or 0.0)

    return min(range(len(rows)), key=lambda index: shortfall(rows[index]), default=0)


def _stated(values: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value not in (None, "", [])}


def _extras(data: ReportData, evaluation: Evaluation, left_out: Collection[str]) -> dict[str, Any]:
    """Whatever else a simulation returned."""
    return {
        name + " (not valid)" * evaluation.rejected: value
        for name, value in evaluation.extras.items()
        if name not in left_out and not holds_curve(evaluation, name, data.problem)
    }


def _texts(pairs: Iterable[tuple[str, Any]]) -> list[list[str]]:
    return [[str(name), number(value)[:LONGEST_EXTRA]] for name, value in pairs]


def _one_of_many(data: ReportData, evaluation: Evaluation) -> dict[str, Any]:
    """Where a design's values are estimates, each trial shows what it was given and what it read."""
    problem, params = data.problem, evaluation.params
    case = problem.conditions.case_of(params)
    inputs = problem.conditions.inputs if case is None else problem.conditions.uncertain
    given = {each.name: params[each.name] for each in inputs if each.name in params}
    given |= {name: str(params[name]) for name in problem.trial_space.seeds if name in params}
    read = evaluation.values | _extras(data, evaluation, problem.hidden)
    return {
        "case": case,
        "verify": evaluation.move == "verify" or None,
        "given": _texts(given.items()),
        "read": _texts(islice(read.items(), MOST_READINGS)),
    }


def _trial(data: ReportData, evaluation: Evaluation) -> dict[str, Any]:
    task, seconds = evaluation.task, evaluation.seconds
    details = {
        "attempt": evaluation.attempt if evaluation.failed_attempts else None,
        "time": None if seconds is None else duration(seconds),
        "folder": task is not None and (data.run.folder / "trials" / str(evaluation.id)).is_dir() or None,
        "error": (evaluation.error or "")[:LONGEST_ERROR],
    }
    details |= _one_of_many(data, evaluation) if data.estimated else {}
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
        name: value
        for e in row.evaluations
        if e.source is FINE and not data.estimated
        for name, value in _extras(data, e, left_out).items()
    }
    return _texts([*coarse.items(), *islice(extras.items(), MOST_EXTRAS)])


def _details(data: ReportData, row: Row, exhibits: dict[str, list[Any]]) -> dict[str, Any]:
    """What the page tells of a chosen design beside its columns: its trials, cautions and further values."""
    notes = [f"{name} = {value:.10g} is taken for a missing result." for name, value in row.stand_ins.items()]
    if row.coarse and row.kind == "partial":
        notes.append("A coarse result informs the model, but only a fine one puts a design on the front.")
    if row.kind == "unsure" and not row.trials:
        notes.append("The models have not estimated it, and its readings alone do not settle it.")
    notes += exhibits["notes"]
    optional: dict[str, Any] = exhibits | {
        "onFront": row.on_front or None,
        "verified": data.verdicts.get(data.history.drawn_key(row.params)) if data.verdicts else None,
        "notes": notes,
        "more": _further_values(data, row),
    }
    listed = row.evaluations[: MOST_ESTIMATED_TRIALS if data.estimated else MOST_TRIALS]
    optional |= {"chance": row.chance, "reliability": row.reliability, "behind": row.trials}
    optional |= {"unlisted": len(row.evaluations) - len(listed) or None} if data.estimated else {}
    return {"kind": row.kind, "trials": [_trial(data, each) for each in listed]} | _stated(optional)


def explorer_data(data: ReportData) -> dict[str, Any]:
    """What assets/selection.js reads. Rows are the simulated designs that are shown, then the predicted."""
    rows, opening, exhibits = [*data.shown, *data.predicted], opening_row(data), Exhibits(data)
    by_rank = sorted(range(len(rows)), key=lambda i: (i != opening, not rows[i].on_front, -i))
    conditions = data.problem.conditions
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
    } | ({"reliability": conditions.reliability} if conditions.deviating else {})
