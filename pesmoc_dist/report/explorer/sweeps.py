"""The model's prediction as one parameter moves through its range and the others stay at a design's values.

The page holds no model, so these are worked out in advance, for as many designs as about a second allows.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pesmoc_dist.model.observations import MOST_POINTS
from pesmoc_dist.numerics import Array
from pesmoc_dist.problem.space.parameters import Numeric, Parameter
from pesmoc_dist.report.data import ReportData
from pesmoc_dist.report.designs import Row
from pesmoc_dist.report.explorer.columns import MOST_CHOICES, shown_choices

if TYPE_CHECKING:
    from pesmoc_dist.analysis.questions import Analysis


GRID = 17  # values of a parameter
WORK = 1.3e10  # points times GPs times the square of their size: about a second
FIXED_SIZE = 100  # what a prediction costs beyond its GP's data, in observations
FEWEST_POINTS = 800
MOST_VALUES = 80_000  # of the outputs together, which bounds the page's size
DIGITS = 6


@dataclass(frozen=True)
class _Sweep:
    row: int
    parameter: str
    places: list[Any]  # on the parameter's axis
    points: Array


def _grid(parameter: Parameter, data: ReportData) -> list[Any]:
    if isinstance(parameter, Numeric):
        return list(dict.fromkeys(parameter.decode(np.linspace(0, 1, GRID)[:, None]).tolist()))
    if len(parameter.choices) <= MOST_CHOICES:
        return list(parameter.choices)
    counts = Counter(row.params[parameter.name] for row in [*data.best, *data.shown])
    return [choice for choice, _ in counts.most_common(GRID) if choice is not None]


def _spread_first(points: Array, first: list[int], among: list[int], count: int) -> list[int]:
    """`first`, and then those of `among` that lie farthest from all before them, up to `count` together."""
    taken = list(first)
    distances = np.full(len(among), np.inf)
    for done in range(count):
        if done == len(taken):
            if not len(among) or distances.max() == -np.inf:
                break
            taken.append(among[int(distances.argmax())])
        distances = np.minimum(distances, ((points[among] - points[taken[done]]) ** 2).sum(1))
        distances[np.equal(among, taken[done])] = -np.inf
    return taken


def _rows_to_sweep(rows: list[Row], points: Array, opening: int, count: int) -> list[int]:
    """The opening design, then the front, the other feasible designs and the rest, up to `count` in all."""
    inside = [index for index in range(len(rows)) if ((points[index] >= 0) & (points[index] <= 1)).all()]
    taken = [opening] if opening in inside else []
    for wanted in (
        [index for index in inside if rows[index].on_front],
        [index for index in inside if rows[index].kind == "feasible"],
        inside,
    ):
        taken = _spread_first(points, taken, wanted, count)
    return taken


def _affordable_points(data: ReportData) -> int:
    problem = data.problem
    size = min(len(data.simulated), MOST_POINTS) + FIXED_SIZE
    points = WORK / (size**2 * problem.method.samples * max(len(problem.measured), 1))
    return int(min(max(points, FEWEST_POINTS), MOST_VALUES / len(problem.outputs)))


def _plan(data: ReportData, rows: list[Row], opening: int) -> list[_Sweep]:
    space, sweeps = data.problem.space, []
    grids = {parameter.name: _grid(parameter, data) for parameter in space.parameters}
    count = max(_affordable_points(data) // sum(len(grid) + 1 for grid in grids.values()), 1)
    points = space.encode_all([row.params for row in rows])
    chosen = _rows_to_sweep(rows, points, opening, count)
    for parameter in space.parameters:
        name, places = parameter.name, {c: i for i, c in enumerate(shown_choices(parameter, rows))}
        if name in data.problem.output_names:  # its column holds numbers, even if they are choices
            places = {}
        for row in chosen:
            if (own := rows[row].params[name]) is not None:
                values = sorted({*grids[name], own}, key=lambda value: places.get(value, value))
                moved = np.tile(points[row], (len(values), 1))
                moved[:, space.columns[name]] = parameter.encode(values)
                moved = space.snap(moved)
                if isinstance(parameter, Numeric) and space.systems:  # an equality has drawn it back
                    values = parameter.decode(moved[:, space.columns[name]]).tolist()
                sweeps.append(_Sweep(row, name, [places.get(value, value) for value in values], moved))
    return sweeps


def _rounded(table: pd.DataFrame) -> list[list[float]]:
    """By column."""
    return [[float(f"{value:.{DIGITS}g}") for value in column] for column in table.to_numpy(float).T.tolist()]


def sweeps_of(data: ReportData, analysis: Analysis, opening: int) -> dict[str, Any]:
    """For each row in `sweeps`: each parameter's places, and there the `swept` outputs' medians and sds."""
    from pesmoc_dist.analysis.predictions import predictions

    space, sweeps = data.problem.space, _plan(data, [*data.shown, *data.predicted], opening)
    if not sweeps:
        return {}
    points = np.concatenate([sweep.points for sweep in sweeps])
    table = analysis.consult(data.history, lambda ensemble: predictions(ensemble, points))
    names = [name for name in data.problem.output_names if name not in space.names]
    medians, sds = _rounded(table[names]), _rounded(table[[f"{name}_sd" for name in names]])
    allowed, end = space.allowed(points).astype(int).tolist(), 0
    found: dict[int, list[dict[str, Any]]] = {}
    for sweep in sweeps:
        part, end = slice(end, end + len(sweep.places)), end + len(sweep.places)
        found.setdefault(sweep.row, []).append(
            {"parameter": sweep.parameter, "x": sweep.places, "allowed": allowed[part]}
            | {"median": [each[part] for each in medians], "sd": [each[part] for each in sds]}
        )
    return {"swept": names, "sweeps": found}
