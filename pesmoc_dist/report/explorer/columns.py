"""The designs as columns: objectives, limits, parameters, other values, and last the trial's number."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from pesmoc_dist.problem import Output, Problem
from pesmoc_dist.problem.records import MEAN, WORST
from pesmoc_dist.problem.space.parameters import Numeric, Parameter
from pesmoc_dist.report.data import ReportData
from pesmoc_dist.report.designs import Row
from pesmoc_dist.report.explorer.scales import scale_of, spans_decades
from pesmoc_dist.report.plotting import span

Column = dict[str, Any]

MOST_CHOICES = 24  # of a longer list, only those that some design has are shown


def shown_choices(parameter: Parameter, rows: Sequence[Row]) -> list[Any]:
    """The choices of a parameter that the page knows, in the config's order; none for a number."""
    if isinstance(parameter, Numeric):
        return []
    if len(parameter.choices) <= MOST_CHOICES:
        return list(parameter.choices)
    used = {row.params[parameter.name] for row in rows}
    return [choice for choice in parameter.choices if choice in used]


def _choice_column(choices: list[Any], values: list[Any]) -> Column:
    places = {choice: place for place, choice in enumerate(choices)}
    ends = [0, max(len(choices) - 1, 1)]
    return {"choices": choices, "values": [places.get(value) for value in values], "view": ends}


def _parameter_column(parameter: Parameter, rows: list[Row]) -> Column:
    values = [row.params[parameter.name] for row in rows]
    column = {"name": parameter.name, "unit": parameter.unit, "parameter": True, "missing": "absent"}
    if not isinstance(parameter, Numeric):
        return column | _choice_column(shown_choices(parameter, rows), values)
    bounds = [parameter.low, parameter.high]
    known = [*bounds, *(value for value in values if value is not None)]
    scale = {"view": [min(known), max(known)], "log": parameter.log, "integer": parameter.integer}
    return column | scale | {"values": values, "bounds": None if parameter.size in (1, 2) else bounds}


def _summed_up(problem: Problem, output: Output) -> Column:
    """How the cases and the parts make its one value, if there are several."""
    over = output.shown_over
    varies = output.name not in problem.space.names
    words = []
    if len(problem.conditions.cases) > 1 and problem.depends_on_setting(output):
        words.append({MEAN: "mean of the cases", WORST: "worst case"}.get(over, f"in {over}"))
    words += ["mean of the parts"] * bool(problem.conditions.deviating and varies)
    spare = {} if problem.shows_its_margin(output) or not output.constraint else {"noMargin": True}
    return spare | ({"over": ", ".join(words)} if words else {})


def _output_column(data: ReportData, output: Output, rows: list[Row]) -> Column:
    name = output.name
    sd = [row.sd.get(name) for row in rows]
    return (
        asdict(scale_of(data, output))
        | {
            "name": name,
            "unit": data.problem.unit(name),
            "output": True,
            "goal": output.sign if output.objective else 0,
            "limits": output.thresholds or None,
            "exact": not output.parts,
            "missing": "not measured" if output.formula is None else "not known",
            "values": [row.outputs.get(name, row.stand_ins.get(name)) for row in rows],
            "sd": sd if any(sd) else None,
        }
        | _summed_up(data.problem, output)
    )


def _input_columns(data: ReportData, rows: list[Row]) -> list[Column]:
    """What else follows from a design alone: a catalogue's columns, and formulas that are no outputs."""
    problem = data.problem
    table = problem.space.table_of([row.params for row in rows])
    exact = {
        name: formula
        for name, formula in problem.formulas.items()
        if not formula.parts and not problem.space.layout.in_setting(formula.parameters)
    }
    for formula in exact.values():
        formula.store(table, {})
    inputs = table.records({name: formula.term for name, formula in exact.items()})
    taken = {*problem.trial_space.names, *problem.output_names, *problem.hidden}
    columns = []
    for name in (name for name in next(iter(inputs), {}) if name not in taken):
        values = [each[name] for each in inputs]
        known = [value for value in values if value is not None]
        if any(isinstance(value, str | bool) for value in known):
            column = _choice_column(list(dict.fromkeys(known)), values)
        else:
            ends = span(known, 0.0 if len(set(known)) > 1 else 0.1)
            column = {"values": values, "view": ends, "log": spans_decades(np.array(known, dtype=float))}
        columns.append(column | {"name": name, "missing": "absent"})
    return columns


def columns_of(data: ReportData, rows: list[Row]) -> list[Column]:
    """A parameter that is also an objective has one column, among the objectives."""
    problem = data.problem
    outputs = {output.name: _output_column(data, output, rows) for output in problem.outputs}
    parameters = {p.name: _parameter_column(p, rows) for p in problem.space.parameters}
    for name in outputs.keys() & parameters.keys():
        both = outputs[name] | parameters.pop(name)
        outputs[name] = both | {"values": outputs[name]["values"], "choices": None}
        if both.get("choices"):  # numbers to choose from: as an objective, their size matters
            outputs[name] |= {"view": span(both["choices"], 0.0)}
    wanted = {output.name for output in problem.outputs if output.objective or output.constraint}
    trials = [row.trial for row in rows]
    return [
        *(column for name, column in outputs.items() if name in wanted),
        *parameters.values(),
        *(column for name, column in outputs.items() if name not in wanted),
        *(_input_columns(data, rows) if rows else []),
        {"name": "trial", "values": trials, "view": [0, max(data.history.next_id, 1)], "integer": True},
    ]
