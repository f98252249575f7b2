"""Why evaluations failed, and where among the parameters."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pesmoc_dist.journal import summary
from pesmoc_dist.problem.space.parameters import Numeric, Parameter
from pesmoc_dist.problem.wording import counted, number, some
from pesmoc_dist.report.blocks import Cell, Section, Table, percent
from pesmoc_dist.report.data import ReportData
from pesmoc_dist.report.designs import Row
from pesmoc_dist.report.plotting import (
    GREY,
    RED,
    axis,
    figure,
    hover,
    parameter_axis,
    placed,
    points,
    thinned,
)

MOST_CAUSES, LONGEST_CAUSE = 50, 600
MOST_MARKS = 1000  # of each kind
MANY_FAILURES = 0.2  # share of the evaluations, from which the finding is a warning
SIGNIFICANCE = 0.05
COMMONEST_CHOICES = 24


@dataclass(frozen=True)
class Region:
    """A part of one parameter's range, and how the designs in it fared."""

    parameter: Parameter
    condition: str  # such as "x ≥ 0.9"
    designs: int
    failed: int
    p_value: float  # of Fisher's exact test, times the number of regions that this is the best of


def _candidates(parameter: Parameter, rows: list[Row]) -> tuple[list[tuple[str, Any]], NDArray[np.int_]]:
    """Regions as a relation and a value, and for each the count of designs and of failures, (regions, 2)."""
    values = [row.params[parameter.name] for row in rows]
    numeric = isinstance(parameter, Numeric)
    groups = Counter(value for value in values if value is None or not numeric)
    failures = Counter(value for value, row in zip(values, rows, strict=True) if row.failed)
    regions = [("=", value) for value, _ in groups.most_common(COMMONEST_CHOICES)]
    counts = [np.reshape([(groups[value], failures[value]) for _, value in regions], (-1, 2))]
    if numeric:
        distinct, times = np.unique([value for value in values if value is not None], return_counts=True)
        each = np.column_stack([times, [failures[value] for value in distinct.tolist()]])
        regions += [(relation, value) for relation in "≤≥" for value in distinct.tolist()]
        counts += [each.cumsum(0), each[::-1].cumsum(0)[::-1]]
    return regions, np.concatenate(counts).astype(int)


def worst_region(parameter: Parameter, rows: list[Row]) -> Region:
    """The side of a threshold, or the choice, whose share of failures stands out most."""
    from scipy.stats import hypergeom

    regions, counts = _candidates(parameter, rows)
    total, failed = len(rows), sum(row.failed for row in rows)
    size, inside = counts.T
    z_scores = (inside - size * failed / total) / np.sqrt(np.maximum(size * (total - size), 1))
    best = int(z_scores.argmax())
    relation, value = regions[best]
    # Neighbouring thresholds test nearly the same thing, so they count by halvings of the range.
    tests = min(len(regions), 2 * math.log2(total)) if isinstance(parameter, Numeric) else len(regions)
    p_value = float(hypergeom.sf(inside[best] - 1, total, failed, size[best])) * tests
    condition = f"no {parameter.name}" if value is None else f"{parameter.name} {relation} {number(value)}"
    return Region(parameter, condition, int(size[best]), int(inside[best]), p_value)


def _map(data: ReportData, across: Parameter, up: Parameter | None) -> dict[str, Any]:
    traces = []
    for name, failed, marker in (
        ("succeeded", False, {"color": GREY, "size": 6}),
        ("failed", True, {"color": RED, "size": 8, "symbol": "triangle-down"}),
    ):
        rows = thinned([row for row in data.shown if row.failed == failed], MOST_MARKS)
        x = placed(across, [row.params[across.name] for row in rows])
        y = [name] * len(rows) if up is None else placed(up, [row.params[up.name] for row in rows])
        text = [hover(f"trial {row.trial}", row.params) for row in rows]
        traces.append(points(name, x, y, text, [data.row_of(row.params) for row in rows], **marker))
    xaxis = parameter_axis(across, data.heading(across.name))
    yaxis = axis("") if up is None else parameter_axis(up, data.heading(up.name))
    return figure(traces, 200 if up is None else 360, xaxis=xaxis, yaxis=yaxis)


def _contrast(region: Region, noun: str, failed: int, total: int) -> str:
    return (
        f"Of the {region.designs:,} {noun} with {region.condition}, {region.failed:,} failed, against "
        f"{failed - region.failed:,} of the other {total - region.designs:,}."
    )


def _add_whereabouts(data: ReportData, made: Section) -> None:
    """Failures that say nothing of their design, such as a lost worker's, are left out."""
    rows = [row for row in data.simulated if row.failed or any(e.status == "done" for e in row.evaluations)]
    failed = sum(row.failed for row in rows)
    if not 0 < failed < len(rows):
        return
    regions = sorted((worst_region(p, rows) for p in data.problem.space.parameters), key=lambda r: r.p_value)
    worst = regions[0]
    if worst.p_value * len(regions) < SIGNIFICANCE:
        made.finding += f" Failures gather at {worst.condition}."
        made.text.append(_contrast(worst, "designs", failed, len(rows)))
    else:
        made.text.append("No range of one parameter explains the failures better than chance would.")
    if data.stand_ins:
        made.text[-1] += " A design with a stand-in value counts as failed here."
    made.figures.append(_map(data, worst.parameter, regions[1].parameter if regions[1:] else None))
    made.caption = (
        "The designs by the parameters that best tell failures from successes. Click one for its cause."
    )


def _add_conditions(data: ReportData, made: Section) -> None:
    """Where the trials failed, among the cases and the uncertain inputs."""
    conditions, space = data.problem.conditions, data.problem.trial_space
    ended = (e for e in data.history if e.status in ("done", "failed") and not e.blameless)
    rows = [
        Row(e.params, {}, "partial", failed=e.status == "failed") for e in ended if space.is_placed(e.params)
    ]
    failed = sum(row.failed for row in rows)
    if conditions.inputs and 0 < failed < len(rows):
        worst = min((worst_region(each, rows) for each in conditions.inputs), key=lambda r: r.p_value)
        if worst.p_value * len(conditions.inputs) < SIGNIFICANCE:
            made.finding += f" Trials fail more often with {worst.condition}."
            made.text.append(_contrast(worst, "trials", failed, len(rows)))
    cases = [(conditions.case_of(row.params), row.failed) for row in rows]
    counts = Counter(case for case, _ in cases)
    if failures := Counter(case for case, fails in cases if fails and case is not None):
        made.text.append("A design that has no result in one of the cases is not known to hold.")
        lines = [
            [case, counts[case], count, Cell(percent(count / counts[case]), count / counts[case])]
            for case, count in failures.most_common(MOST_CAUSES)
        ]
        made.tables.append(Table(["case", "trials", "failed", "share"], lines, prose=[0]))


def section(data: ReportData) -> Section:
    groups = summary.failures(data.history)
    failed = sum(len(group.trials) for group in groups)
    finished = sum(evaluation.status != "running" for evaluation in data.history)
    made = Section(["No evaluation failed."])
    if groups:
        made.finding = f"{failed:,} of {counted(finished, 'evaluation')} failed."
        made.warning = failed / finished >= MANY_FAILURES
        made.text = [f"{made.finding} The logs of each trial are in trials/<number>/ in the run folder."]
        _add_whereabouts(data, made)
        if len(groups) > MOST_CAUSES:
            made.text.append(f"These are the {MOST_CAUSES} commonest causes; evaluations.csv has them all.")
        rows = [
            [len(group.trials), group.task or "earlier data", group.cause[:LONGEST_CAUSE], some(group.trials)]
            for group in groups[:MOST_CAUSES]
        ]
        made.tables.append(Table(["count", "task", "cause", "trials"], rows, prose=[1, 2, 3]))
        _add_conditions(data, made)
    if again := [e for e in data.history if e.failed_attempts]:
        rescued = sum(e.status == "done" for e in again)
        made.text.append(
            f"The task's retry was used on {counted(len(again), 'trial')}, and rescued {rescued:,}."
        )
    if retries := Counter(event["cause"] for event in data.run.of_kind("retry")):
        rows = [[count, cause[:LONGEST_CAUSE]] for cause, count in retries.most_common(MOST_CAUSES)]
        title = f"{counted(retries.total(), 'attempt')} lost through no fault of the design, and repeated"
        made.tables.append(Table(["count", "cause"], rows, title, prose=[1]))
    return made
