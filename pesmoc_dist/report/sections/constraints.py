"""Which constraints hold the front back."""

from __future__ import annotations

from typing import Any

import numpy as np

from pesmoc_dist.numerics import Array, Mask
from pesmoc_dist.problem import Output
from pesmoc_dist.problem.wording import number
from pesmoc_dist.report.blocks import Cell, Section, Table, listing, percent, sharp_percent
from pesmoc_dist.report.data import ReportData, objectives_of, values_of
from pesmoc_dist.report.designs import Row

NEAR = 0.05  # a share of the values' spread and of the limit itself, since the spread can be huge
FIRST = 10  # designs, which the search has not yet drawn to any limit


def _meets(data: ReportData, output: Output, rows: list[Row]) -> Mask:
    """Which of these designs have a value that is within the output's limits, and enough parts that do."""
    values, missed = output.sign * values_of(rows, output.name), data.robustness and data.robustness.missed
    holds = np.array([not missed or output.name not in missed.get(row.trial, ()) for row in rows], bool)
    return (output.low <= values) & (values <= output.high) & holds


def _on_front(data: ReportData, output: Output) -> Array:
    """The front's values that must meet the limits. Under scatter only the models know those, and of some."""
    if data.robustness is None or not data.problem.conditions.deviating:
        return values_of(data.best, output.name)
    values = []
    for index, found in data.robustness.outcomes.items():
        own = [each.decisive for each in found if each.output.name == output.name]
        if own and index < len(data.shown) and data.shown[index].on_front:
            values.append(own[_distances(output, np.array(own)).min(1).argmin()])
    return np.array(values)


def _distances(output: Output, values: Array) -> Array:
    """(values, limits)"""
    return np.abs(values[:, None] - list(output.thresholds.values()))


def _at_limit(output: Output, values: Array, measured: Array) -> int:
    """A good search crowds its designs at a limit, so the first ones may tell the spread better than all."""
    if not len(measured):
        return 0
    spread = max(float(np.ptp(np.quantile(each, [0.25, 0.75]))) for each in (measured, measured[:FIRST]))
    spread = min(spread, output.high - output.low)
    near = [NEAR * min(spread, abs(limit) or spread) for limit in output.thresholds.values()]
    return int((_distances(output, values) <= near).any(1).sum())


def _ruled_out(data: ReportData) -> dict[str, int]:
    """For each constraint, the designs that break it alone and that no design of the front beats."""
    problem = data.problem
    rows = [r for r in data.simulated if r.kind == "infeasible" and len(r.outputs) == len(problem.outputs)]
    broken = np.array([~_meets(data, output, rows) for output in problem.outputs])
    values, front = objectives_of(rows, problem), objectives_of(data.best, problem)
    counts = dict.fromkeys(problem.output_names, 0)
    for index in np.flatnonzero(broken.sum(0) == 1):
        if not (front <= values[index]).all(1).any() and problem.space.contains(rows[index].params):
            counts[problem.output_names[broken[:, index].argmax()]] += 1
    return counts


def _limit(output: Output) -> str:
    limits = {key: number(float(value)) for key, value in output.thresholds.items()}
    if len(limits) == 2:
        return f"{limits['min']} to {limits['max']}"
    return f"≥ {limits['min']}" if "min" in limits else f"≤ {limits['max']}"


def _judge(data: ReportData, output: Output, ruled_out: int) -> tuple[str, list[Any]]:
    """A constraint's verdict, and its row of the table."""
    measured, on_front = values_of(data.simulated, output.name), _on_front(data, output)
    measured = measured[~np.isnan(measured)]
    met, near = int(_meets(data, output, data.simulated).sum()), _at_limit(output, on_front, measured)
    if not met:
        verdict = "never met" if len(measured) else "not known" if data.estimated else "not measured"
    elif not len(on_front):
        verdict = "can be met"
    else:
        # A measured output that never varies, such as a flag that always passes, is at its limit by nature.
        free = not output.parts or np.ptp(measured) > 0
        verdict = "binds" if ruled_out or (near and free) else "does not bind"
        if verdict != "binds" and data.problem.conditions.deviating and data.robustness is None:
            verdict = "not known"  # a mean may lie far from a limit that its scatter reaches
    pool = on_front if len(on_front) else measured
    return verdict, [
        data.heading(output.name),
        _limit(output),
        Cell(verdict, warning=verdict == "never met"),
        len(measured),
        Cell(percent(met / len(measured)), met / len(measured)) if len(measured) else "",
        float(pool[_distances(output, pool).min(1).argmin()]) if len(pool) else "",
        f"{near} of {len(on_front)}" if len(on_front) else "",
        ruled_out,
    ]


def section(data: ReportData) -> Section | None:
    limited = [output for output in data.problem.outputs if output.constraint]
    if not limited:
        return None
    ruled_out = _ruled_out(data)
    judged = {output.name: _judge(data, output, ruled_out[output.name]) for output in limited}
    closest = "closest value" + (" on the front" if data.best else "")
    known = "estimated" if data.estimated else "measured"
    header = ["output", "limit", "verdict", known, "met", closest, "front at the limit", "ruled out"]
    verdicts = {name: verdict for name, (verdict, _) in judged.items()}
    explanation = (
        "A constraint binds when designs on the front sit at its limit, or when it alone rules out designs "
        "that would be on the front. Loosening it should then give a better front."
    )
    if data.estimated:
        explanation += " The figures count designs, by their best estimates."
    if data.best and data.robustness and (conditions := data.problem.conditions).deviating:
        share = sharp_percent(conditions.reliability)
        explanation += f" A value on the front is the one that {share} of the design's parts do better than."
    return Section(
        [explanation],
        tables=[Table(header, [row for _, row in judged.values()], prose=[0, 2])],
        finding=_finding(data, verdicts),
        warning="never met" in verdicts.values(),
    )


def _finding(data: ReportData, verdicts: dict[str, str]) -> str:
    never, binding = ([n for n in verdicts if verdicts[n] == kind] for kind in ("never met", "binds"))
    if never:
        return f"No design has met the limit on {listing(never)}."
    if binding:
        return f"The front is held back by the limit{'s' * (len(binding) > 1)} on {listing(binding)}."
    return "No constraint holds the front back." if data.best and "not known" not in verdicts.values() else ""
