"""The evaluated front beside the predicted one. assets/tradeoffs.js draws it."""

from __future__ import annotations

import numpy as np

from pesmoc_dist.problem.space.parameters import Numeric
from pesmoc_dist.problem.wording import counted, number
from pesmoc_dist.report.blocks import Section, listing, sharp_percent
from pesmoc_dist.report.data import ReportData, values_of

AT_BOUND = 0.01  # share of a parameter's range


def section(data: ReportData) -> Section:
    finding = _finding(data)
    if not data.best:
        text = [finding]
    elif len(data.problem.objectives) == 1:
        text = ["With one objective, the front is the best feasible design that was simulated."]
    else:
        text = ["The front holds the simulated, feasible designs that no other beats on every objective."]
    if data.best and data.estimated:
        text[0] += f" {_about_estimates(data)}"
    text[0] += f" {_about_predictions(data)}"
    if bounds := _bounds_reached(data):
        text.append(
            f"Most of the front lies at a bound: {listing(bounds)}. If you can widen that, "
            "the front may improve, and the run goes on with what it has."
        )
    if len(data.shown) < len(data.simulated):
        front = sum(row.on_front for row in data.shown)
        text.append(
            f"This page holds {len(data.shown):,} of the {len(data.simulated):,} designs: {front:,} of the "
            "front, and an even pick of the others. pesmoc pick searches them all."
        )
    template = "front.html" if data.shown else ""
    return Section(text, template=template, finding=finding, warning=not data.best)


def _about_estimates(data: ReportData) -> str:
    conditions = data.problem.conditions
    text = "Its values are the models' best estimates from all the trials together."
    if conditions.deviating:
        where = " in every case" * bool(conditions.cases)
        good = sharp_percent(conditions.reliability)
        return f"{text} A design is feasible if {good} of its built parts meet the limits{where}."
    if conditions.cases:
        return f"{text} The limits are judged over {counted(len(conditions.cases), 'case')}."
    return text


def _about_predictions(data: ReportData) -> str:
    if data.predicted:
        return "The predicted front is what the model expects to be best, and has yet to be simulated."
    sure = f"{100 * data.problem.method.confidence:.10g}%"
    return data.model.absent or f"The model is not yet {sure} sure that any design is feasible."


def _finding(data: ReportData) -> str:
    if not data.best:
        if not any(evaluation.values for row in data.simulated for evaluation in row.evaluations):
            return "There is no front yet, because nothing has been measured."
        if data.problem.robust and data.history.estimates is None:
            return "There is no front yet, because the models have not judged the designs."
        if data.estimated:
            return "There is no front yet: by the best estimates, no design is feasible."
        return "There is no front yet: no design is feasible with every output measured."
    ranges = []
    for output in data.problem.objectives:
        values, unit = values_of(data.best, output.name), data.problem.unit(output.name)
        low, high = number(float(values.min())), number(float(values.max()))
        extent = f"= {low}" if low == high else f"from {low} to {high}"
        ranges.append(f"{output.name} {extent}" + (f" {unit}" if unit else ""))
    designs = counted(len(data.best), "feasible design")
    if data.estimated and (doubtful := sum(row.kind == "doubtful" for row in data.best)):
        designs = f"{counted(len(data.best), 'design')}, {doubtful:,} of them in doubt"
    return f"The front has {designs}: {listing(ranges, 4)}."


def _bounds_reached(data: ReportData) -> list[str]:
    """The bounds at which more than half of the front lies. With two values, every design is at one."""
    reached = []
    for parameter in data.problem.space.parameters:
        values = [value for row in data.best if (value := row.params[parameter.name]) is not None]
        if not values or not isinstance(parameter, Numeric) or parameter.size in (1, 2):
            continue
        places = parameter.encode(values)[:, 0]
        for side, bound in (("low", parameter.low), ("high", parameter.high)):
            if (np.abs(places - parameter.encode([bound])[0, 0]) <= AT_BOUND).sum() > len(data.best) / 2:
                reached.append(f"{parameter.name} at its {side} of {number(bound)}")
    return reached
