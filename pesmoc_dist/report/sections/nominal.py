"""The robust front beside the nominal one, and what lies between them."""

from __future__ import annotations

from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np

from pesmoc_dist.numerics import Array
from pesmoc_dist.problem import Output, Problem
from pesmoc_dist.problem.wording import number
from pesmoc_dist.report.blocks import Section, listing, percent, sharp_percent
from pesmoc_dist.report.data import ReportData, values_of
from pesmoc_dist.report.explorer.scales import spans_decades
from pesmoc_dist.report.plotting import (
    BLUE,
    ORANGE,
    PURPLE,
    axis,
    figure,
    hover,
    log_axis_settings,
    points,
)

if TYPE_CHECKING:
    from pesmoc_dist.report.robustness import Comparison

MOST_PLOTS = 6
SHORTER = 0.05  # of the nominal front's range in an objective


def _meaning(problem: Problem) -> str:
    from pesmoc_dist.analysis.as_built import nominal_case

    conditions = problem.conditions
    terms = ["no scatter"] * bool(conditions.scatter)
    terms += ["the uncertain inputs at their means"] * bool(conditions.uncertain)
    if len(conditions.cases) > 1:
        name = conditions.cases[nominal_case(problem)].name
        terms.append(f"only the case “{name}”, which lies nearest to the weighted middle of the cases")
    return f"The nominal front is what the same models predict with {listing(terms)}."


def _amount(problem: Problem, output: Output, minimised: float) -> str:
    return f"{number(float(f'{output.sign * minimised:.4g}'))} {problem.unit(output.name) or ''}".strip()


def _cost(problem: Problem, found: Comparison) -> str:
    costs = "Near the front's knee, robustness costs" if len(problem.objectives) > 1 else "Robustness costs"
    if found.price is None or found.nominal is None:
        return f"{costs} nothing that the models can see."
    k, output = found.price.objective, problem.objectives[found.price.objective]
    robust, nominal = found.robust[k], found.nominal[k]
    size = f"{percent(abs(robust / nominal - 1))} in " if robust * nominal > 0 else ""
    pairs = zip(problem.objectives, found.robust, strict=True)
    others = [f"{o.name} = {_amount(problem, o, value)}" for o, value in pairs if o is not output]
    return (
        f"{costs} {size}{output.name}: {_amount(problem, output, robust)} "
        f"against a nominal {_amount(problem, output, nominal)}{f', at {listing(others)}' if others else ''}."
    )


def _reach(problem: Problem, found: Comparison, nominal: Array) -> str:
    """Where the robust front ends well before the nominal one does."""
    ends = [
        f"{output.name} = {_amount(problem, output, robust)} in place of {_amount(problem, output, best)}"
        for output, robust, best, span in zip(
            problem.objectives, *found.ends, np.ptp(nominal, 0), strict=True
        )
        if robust - best > SHORTER * span > 0
    ]
    return f" The robust front ends sooner, at {listing(ends)}." if ends else ""


def _fate(problem: Problem, found: Comparison) -> str:
    """Of the nominal design that the cost is measured by."""
    if (built := found.as_built) is None:
        return ""
    pairs = zip(problem.objectives, built.median[:, 0], strict=False)
    values = listing([f"{o.name} = {_amount(problem, o, value)}" for o, value in pairs])
    text = f" In service, that nominal design would have {values}."
    if not any(output.constraint for output in problem.outputs):
        return text
    if built.reliability is None:
        return f"{text} Its chance to meet every limit there is {percent(float(built.p_feasible[0]))}."
    return f"{text} Of its parts, {sharp_percent(float(built.reliability[0]))} would meet every limit."


def _axis(data: ReportData, output: Output, values: Array) -> dict[str, Any]:
    title = f"{data.heading(output.name)}, {'lower' if output.sign > 0 else 'higher'} is better"
    return axis(title, **(log_axis_settings(values, 0.05) if spans_decades(values) else {}))


def _figure(data: ReportData, nominal: Array, across: Output, up: Output) -> dict[str, Any]:
    objectives = data.problem.objectives
    names, values = [o.name for o in objectives], nominal * [o.sign for o in objectives]
    text = [hover("nominal design", dict(zip(names, row, strict=True))) for row in values.tolist()]
    x, y = (values[:, names.index(each.name)] for each in (across, up))
    traces = [points("nominal, predicted", x, y, text, color=PURPLE, size=5, symbol="square")]
    front = [index for index, row in enumerate(data.shown) if row.kind in ("front", "doubtful")]
    every = [*data.shown, *data.predicted]
    for name, places, marker in (
        ("robust, predicted", range(len(data.shown), len(every)), {"color": ORANGE, "symbol": "diamond"}),
        ("robust front", front, {"color": BLUE, "size": 9, "line": {"color": "white", "width": 1}}),
    ):
        rows = [every[index] for index in places]
        text = [hover(name, {each: row.outputs[each] for each in names}) for row in rows]
        traces.append(
            points(name, values_of(rows, across.name), values_of(rows, up.name), text, places, **marker)
        )
    xs, ys = (np.concatenate([trace[key] for trace in traces]) for key in "xy")
    axes = {"xaxis": _axis(data, across, xs), "yaxis": _axis(data, up, ys)}
    return figure(traces, 400 if len(objectives) == 2 else 320, showlegend=True, **axes)


def section(data: ReportData) -> Section | None:
    if data.robustness is None or (nominal := data.robustness.nominal) is None:
        return None
    problem, found = data.problem, data.robustness.comparison
    made = Section([_meaning(problem)])
    if not len(nominal.x):
        made.text.append("The models are not yet sure that any design is feasible even then.")
        return made
    if found is None:
        made.text.append("There are nominal designs, but no robust one yet to compare them with.")
    else:
        made.finding = _cost(problem, found)
        reach = _reach(problem, found, nominal.values)
        made.text.append(made.finding + _fate(problem, found) + reach)
        made.finding += "" if found.price else reach
    pairs = list(combinations(problem.objectives, 2))[:MOST_PLOTS]
    made.figures = [_figure(data, nominal.values, *pair) for pair in pairs]
    made.caption = (
        "The comparison counts predicted designs on both sides. "
        "The search did not look for the nominal front, so the models may know it less well, and the true "
        "cost may be higher."
    )
    return made
