"""Designs, and what is known of them, written for the terminal."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from pesmoc_dist.analysis.pick import Choice
from pesmoc_dist.analysis.risks import Margin, margins
from pesmoc_dist.problem import Problem
from pesmoc_dist.problem.records import MEAN, WORST
from pesmoc_dist.problem.wording import number


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """Without the columns that are empty."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    cells = ([cell.ljust(width) for cell, width in zip(row, widths, strict=True) if width] for row in rows)
    return ["  " + "  ".join(row).rstrip() for row in cells]


def _rough(value: float, digits: int = 3) -> str:
    return number(float(f"{value:.{digits}g}"))


def quantity(problem: Problem, name: str, value: Any, sd: float = 0.0) -> str:
    if value is None:
        return "absent"
    text = (number(value) or "undefined") + (f" +/- {_rough(sd, 2)}" if sd > 0 else "")
    return f"{text} {problem.unit(name) or ''}".rstrip()


def design_in_words(problem: Problem, params: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {quantity(problem, name, value)}" for name, value in params.items())


def margin_in_words(margin: Margin) -> str:
    share = f" ({abs(margin.room / margin.limit):.1%})" if margin.limit else ""
    state = "margin" if margin.room >= 0 else "BROKEN by"
    return f"{margin.kind} {number(float(margin.limit))}, {state} {_rough(abs(margin.room))}{share}"


def limits(problem: Problem, choice: Choice, name: str) -> str:
    output = next((each for each in problem.outputs if each.name == name and each.constraint), None)
    if output is None or problem.shows_its_margin(output):
        return "; ".join(margin_in_words(each) for each in margins(problem, choice) if each.output == name)
    ends = "; ".join(f"{kind} {number(float(limit))}" for kind, limit in output.thresholds.items())
    where = {MEAN: "the mean of the cases", WORST: "every case"}.get(output.limit_over, output.limit_over)
    return f"{ends}, for each good part" if problem.conditions.deviating else f"{ends}, in {where}"


def design_lines(problem: Problem, choice: Choice) -> list[str]:
    """Its parameters, then its outputs with their margins."""
    outputs = {name: value for name, value in choice.values.items() if name not in choice.params}
    rows = [
        [name, quantity(problem, name, value, choice.sd.get(name, 0.0)), limits(problem, choice, name)]
        for name, value in [*choice.params.items(), *outputs.items()]
    ]
    if choice.p_feasible is not None and any(output.constraint for output in problem.outputs):
        rows.append(["p_feasible", f"{choice.p_feasible:.3g}", ""])
    if choice.reliability is not None and any(output.constraint for output in problem.outputs):
        rows.append(["reliability", f"{choice.reliability:.4g}", f"min {problem.conditions.reliability:g}"])
    return aligned(rows)


def trade(problem: Problem, choice: Choice, other: Choice) -> str:
    """What the other design gains and costs in each objective."""
    gains, costs = list[str](), list[str]()
    for output in problem.objectives:
        value = choice.values[output.name]
        if change := other.values[output.name] - value:
            share = f" ({abs(change / value):.1%})" if value else ""
            amount = f"{_rough(abs(change))} {problem.unit(output.name) or ''}".rstrip()
            (gains if output.sign * change < 0 else costs).append(f"{output.name} by {amount}{share}")
    return f"better in {', '.join(gains) or 'nothing'}; worse in {', '.join(costs) or 'nothing'}"
