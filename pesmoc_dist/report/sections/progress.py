"""The hypervolume against the cost, and whether more budget would pay."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import accumulate
from typing import Any

import numpy as np

from pesmoc_dist.history.evaluations import Evaluation, History
from pesmoc_dist.history.front import (
    FrontTracker,
    feasible_designs,
    front_designs,
    is_sure,
    objective_values,
    undominated,
)
from pesmoc_dist.history.hypervolume import hypervolume
from pesmoc_dist.journal.summary import in_seconds, untimed
from pesmoc_dist.journal.view import RunView
from pesmoc_dist.numerics import Array
from pesmoc_dist.problem.wording import number
from pesmoc_dist.report.blocks import Section
from pesmoc_dist.report.data import ReportData
from pesmoc_dist.report.plotting import BLUE, axis, figure, hover, line, points, thinned

JITTER = 1.0  # seconds; a whole run that cost less was timed mostly by chance
MOST_STEPS = 1000


def _finished(run: RunView) -> list[Evaluation]:
    """In that order. The trials of `verify` are no part of the search."""
    ids = dict.fromkeys(event["trial"] for event in run.of_kind("finish", "add", "withdraw"))
    return [e for id in ids if not (e := run.history.evaluations[id]).aside and e.move != "verify"]


def _estimated_volumes(history: History, finished: list[Evaluation], reference: Array) -> Iterator[float]:
    """By today's estimates. A design joins at its last trial; one in doubt, only if it is on the front."""
    problem, key = history.problem, history.drawn_key
    designs = [*(d for d in feasible_designs(history) if is_sure(d, problem)), *front_designs(history)]
    values = {key(design.params): design.objectives(problem) for design in designs}
    last = {key(e.params): e.id for e in finished if e.status == "done"}
    joining = {id: values[own] for own, id in last.items() if own in values}
    front, volume = objective_values([], problem), 0.0
    for evaluation in finished:
        if evaluation.id in joining and not (front <= joining[evaluation.id]).all(1).any():
            front = np.vstack([front, joining[evaluation.id]])
            front = front[undominated(front)]
            volume = hypervolume(front, reference)
        yield volume


def curve(run: RunView) -> tuple[list[float], list[float]]:
    """Cost and hypervolume after each evaluation, in the order of finishing, by today's config and values."""
    reference, charged, finished = run.reference_so_far(), run.history.costs(), _finished(run)
    if reference is None:
        return [0.0], [0.0]
    costs = list(accumulate((charged.get(evaluation.id, 0.0) for evaluation in finished), initial=0.0))
    if run.problem.robust or run.history.estimates is not None:
        return costs, [0.0, *_estimated_volumes(run.history, finished, reference)]
    return costs, [0.0, *map(FrontTracker(run.problem, reference).take, finished)]


def _figure(data: ReportData) -> dict[str, Any]:
    run, finished = data.run, _finished(data.run)
    costs, volumes = curve(run)
    title = "time spent in simulations (s)" if in_seconds(run) else "cost, in the config's units"
    if untimed(run) or (in_seconds(run) and costs[-1] < JITTER):
        costs, title = list(accumulate((float(e.task is not None) for e in finished), initial=0.0)), "trials"
    steps = thinned([i for i in range(1, len(volumes)) if volumes[i] != volumes[i - 1]], MOST_STEPS)
    x, y = [costs[i] for i in steps], [volumes[i] for i in steps]
    text = [hover(f"trial {finished[i - 1].id}", {"hypervolume": volumes[i]}) for i in steps]
    rows = [data.row_of(finished[i - 1].params) for i in steps]
    traces = [
        line("", [0.0, *x, costs[-1]], [0.0, *y, volumes[-1]], color=BLUE, width=2, shape="hv"),
        points("", x, y, text, rows, color=BLUE, size=6),
    ]
    axes = {"xaxis": axis(title, rangemode="tozero"), "yaxis": axis("hypervolume", rangemode="tozero")}
    return figure(traces, 300, showlegend=False, **axes)


def _verdict(data: ReportData) -> tuple[str, list[str]]:
    """A sentence for the top of the page, if there is a verdict, and its reasons."""
    if not data.best:
        return "More budget is needed, if the constraints can be met at all.", [
            "No feasible design has been confirmed. Check the limits under Constraints first."
        ]
    given = [output for output in data.problem.objectives if output.reference is not None]
    if not any(all(o.sign * row.outputs[o.name] < (o.reference or 0.0) for o in given) for row in data.best):
        return "No design beats the reference point on every objective.", [
            "So the hypervolume is zero and shows no progress. Loosen the reference, or add budget."
        ]
    diagnostics = data.model.diagnostics
    if diagnostics is None or diagnostics.remaining is None:
        return "", ["The verdict needs the model.", data.model.absent]
    return diagnostics.remaining.verdict, diagnostics.remaining.reasons


def section(data: ReportData) -> Section:
    if not any(evaluation.values for evaluation in data.history):
        return Section(["Nothing has been measured yet."])
    verdict, reasons = _verdict(data)
    made = Section([" ".join([verdict, *reasons]).strip()], finding=verdict)
    reference = data.hypervolume[1]
    if data.best and reference and any(evaluation.task is not None for evaluation in data.history):
        corner = ", ".join(f"{name} = {number(value)}" for name, value in reference.items())
        made.figures.append(_figure(data))
        made.caption = (
            "Hypervolume is the size of the region that the front beats, counted from the reference point "
            f"({corner}). It rises as the front gets better or fuller. A design that is worse than that "
            "point on any objective adds nothing; set a reference to move it."
        )
        if data.estimated:
            made.caption += " Each design counts from its last trial on, with the estimates that it has now."
    return made
