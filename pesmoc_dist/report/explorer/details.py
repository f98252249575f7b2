"""What the page tells of a chosen design beside its columns: its trials, cautions and further values."""

from __future__ import annotations

from itertools import islice
from typing import Any

from pesmoc_dist.history.evaluations import Evaluation
from pesmoc_dist.history.readings import FINE
from pesmoc_dist.problem.wording import duration, number
from pesmoc_dist.report.data import ReportData
from pesmoc_dist.report.designs import Row

MOST_TRIALS, MOST_EXTRAS = 12, 20  # of one design
LONGEST_ERROR, LONGEST_EXTRA = 400, 80  # characters


def _stated(values: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value not in (None, "", [])}


def _trial(data: ReportData, evaluation: Evaluation) -> dict[str, Any]:
    task, seconds = evaluation.task, evaluation.seconds
    details = {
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
    extras = {name: value for e in row.evaluations if e.source is FINE for name, value in e.extras.items()}
    extras = {name: value for name, value in extras.items() if name not in row.outputs}  # a formula's twin
    pairs = [*coarse.items(), *islice(extras.items(), MOST_EXTRAS)]
    return [[str(name), number(value)[:LONGEST_EXTRA]] for name, value in pairs]


def details_of(data: ReportData, row: Row) -> dict[str, Any]:
    """One entry of the page's `designs`."""
    notes = [f"{name} = {value:.10g} is taken for a missing result." for name, value in row.stand_ins.items()]
    if row.coarse and row.kind == "partial":
        notes.append("A coarse result informs the model, but only a fine one puts a design on the front.")
    optional = {"onFront": row.on_front or None, "notes": notes, "more": _further_values(data, row)}
    trials = [_trial(data, evaluation) for evaluation in row.evaluations[:MOST_TRIALS]]
    return {"kind": row.kind, "trials": trials} | _stated(optional | {"chance": row.chance})
