"""For two parameters: the contours of the acquisition, with the evaluations on them."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from pesmoc_dist.problem.space.parameters import Numeric, Parameter
from pesmoc_dist.report.blocks import Section
from pesmoc_dist.report.data import ReportData
from pesmoc_dist.report.designs import Row
from pesmoc_dist.report.plotting import (
    BLUE,
    INK,
    MOST_CHOICE_TICKS,
    RED,
    Trace,
    figure,
    hover,
    label,
    parameter_axis,
    placed,
    points,
    thinned,
)

MOST_PLOTS, MOST_MARKS = 12, 500
GRID, COARSE_GRID, MANY_DESIGNS = 41, 21, 200  # a prediction's cost grows with the number of designs
MARKERS = {
    "evaluated": {"color": INK, "size": 6, "symbol": "cross"},
    "failed": {"color": RED, "size": 8, "symbol": "triangle-down"},
    "on the front": {"color": BLUE, "size": 8, "line": {"color": "white", "width": 1}},
}


def _grid(parameter: Parameter, size: int) -> list[Any]:
    if not isinstance(parameter, Numeric):
        return list(parameter.choices)
    values = parameter.decode(np.linspace(0, 1, size)[:, None])
    return list(dict.fromkeys(parameter.coerce(value) for value in values))


def _fills_a_plane(parameters: tuple[Parameter, ...]) -> bool:
    return len(parameters) == 2 and all(
        p.when is None and (isinstance(p, Numeric) or len(p.choices) <= MOST_CHOICE_TICKS) for p in parameters
    )


def _evaluated(data: ReportData, task: str) -> list[Trace]:
    across, up = data.problem.space.parameters
    groups: dict[str, list[Row]] = {kind: [] for kind in MARKERS}
    for row in data.shown:
        if own := [e for e in row.evaluations if e.task in (task, None)]:
            failed = all(e.status == "failed" for e in own)
            groups["on the front" if row.on_front else "failed" if failed else "evaluated"].append(row)
    drawn = {kind: thinned(rows, MOST_MARKS) for kind, rows in groups.items()}
    return [
        points(
            kind,
            placed(across, [row.params[across.name] for row in rows]),
            placed(up, [row.params[up.name] for row in rows]),
            [hover(f"trial {row.trial}", row.params | row.outputs) for row in rows],
            [data.row_of(row.params) for row in rows],
            **MARKERS[kind],
        )
        for kind, rows in drawn.items()
    ]


def section(data: ReportData) -> Section | None:
    problem, space, analysis = data.problem, data.problem.space, data.model.analysis
    if analysis is None or problem.robust or not _fills_a_plane(space.parameters):
        return None
    across, up = space.parameters
    xs, ys = (_grid(p, COARSE_GRID if len(data.simulated) > MANY_DESIGNS else GRID) for p in (across, up))
    designs = [{across.name: x, up.name: y} for y in ys for x in xs]
    gains = analysis.acquisition(data.history, pd.DataFrame(designs, dtype=object))
    allowed = space.allowed(space.encode_all(designs))
    smooth = all(isinstance(p, Numeric) for p in (across, up)) and min(len(xs), len(ys)) > 5
    tasks = [task for task in problem.tasks.values() if task.outputs]
    made = Section(small=len(tasks) > 1)
    for task in tasks[:MOST_PLOTS]:
        columns = [f"{task.name}/{name}" if task.approximates else name for name in task.outputs]
        total = np.where(allowed, gains[columns].sum(axis=1), np.nan)
        surface = {
            "type": "contour" if smooth else "heatmap",
            "x": placed(across, xs),
            "y": placed(up, ys),
            "z": total.reshape(len(ys), len(xs)).tolist(),
            "colorscale": [[0, "#fbfaf4"], [0.5, "#f6cf87"], [1, "#d9701a"]],
            "colorbar": {"title": {"text": "nats"}, "thickness": 12, "outlinewidth": 0},
            "line": {"width": 0.5, "color": "rgba(120,80,20,0.35)"},
            "hoverinfo": "x+y+z",
        }
        layout: dict[str, Any] = {
            "xaxis": parameter_axis(across, data.heading(across.name)),
            "yaxis": parameter_axis(up, data.heading(up.name)),
            "showlegend": not made.small,
        }
        if made.small:
            layout["title"] = {"text": label(task.name, 32), "font": {"size": 14}}
        made.figures.append(
            figure([surface, *_evaluated(data, task.name)], 340 if made.small else 520, **layout)
        )
    made.text.append(
        "The acquisition: how much one more evaluation would reveal about where the best designs lie. "
        "Darker is more. Marks show the evaluations so far, with the front in blue and failures in red."
    )
    return made
