"""The model's prediction as one parameter moves through its range and the others stay at a design's values.

The page holds no model, so these are worked out in advance, for as many designs as about a second allows.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from pesmoc_dist.acquisition.robust.ensemble import MOST_AVERAGED, QUICK_SAMPLES
from pesmoc_dist.model.conditions import SCATTERED_CASES
from pesmoc_dist.model.observations import MOST_POINTS
from pesmoc_dist.model.parts import parts_of
from pesmoc_dist.numerics import Array
from pesmoc_dist.problem import Problem
from pesmoc_dist.problem.space.parameters import Numeric, Parameter
from pesmoc_dist.report.data import ReportData
from pesmoc_dist.report.designs import Row
from pesmoc_dist.report.explorer.columns import MOST_CHOICES, shown_choices
from pesmoc_dist.report.plotting import rounded

if TYPE_CHECKING:
    from pesmoc_dist.analysis.questions import Analysis


GRID = 17  # values of a parameter
WORK = 1.3e10  # points times GPs times the square of their size: about a second
FIXED_SIZE = 100  # what a prediction costs beyond its GP's data, in observations
FEWEST_POINTS = 800
MOST_VALUES = 80_000  # of the outputs together, which bounds the page's size
PARTS_A_POINT = 256  # built parts that cost as much as one prediction
PATIENCE = 3  # times the work, that one robust design may take before its bands are made rough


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


def rows_by_interest(rows: list[Row], points: Array, opening: int, count: int) -> list[int]:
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


def _predictions_of_one(problem: Problem, *, rough: bool) -> float:
    """How many of each GP it takes to predict a design, for all the samples together."""
    cases, samples = len(problem.conditions.weights), problem.method.samples
    if rough:
        cases, samples = min(cases, MOST_AVERAGED), min(samples, QUICK_SAMPLES)
    if parts := parts_of(problem.conditions):
        cases += min(cases, SCATTERED_CASES) * (len(parts.stencil) + len(parts.deviations) // PARTS_A_POINT)
    return cases * samples


def affordable_points(data: ReportData, *, rough: bool) -> int:
    """How many designs the models predict in about a second."""
    problem = data.problem
    results = len(data.history.evaluations if problem.robust else data.simulated)
    size = min(results, MOST_POINTS) + FIXED_SIZE
    points = WORK / (size**2 * _predictions_of_one(problem, rough=rough) * max(len(problem.measured), 1))
    return int(min(max(points, 0 if problem.robust else FEWEST_POINTS), MOST_VALUES / len(problem.outputs)))


def _plan(data: ReportData, rows: list[Row], opening: int) -> tuple[list[_Sweep], bool]:
    """And whether they must be rough, since even one design would take too long."""
    space, sweeps = data.problem.space, []
    grids = {parameter.name: _grid(parameter, data) for parameter in space.parameters}
    each = sum(len(grid) + 1 for grid in grids.values())
    rough = data.problem.robust and PATIENCE * affordable_points(data, rough=False) < each
    count = max(affordable_points(data, rough=rough) // each, 1)
    points = space.encode_all([row.params for row in rows])
    chosen = rows_by_interest(rows, points, opening, count)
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
    return sweeps, rough


def sweeps_of(data: ReportData, analysis: Analysis, opening: int) -> dict[str, Any]:
    """For each row in `sweeps`: each parameter's places, and there the `swept` outputs' medians and sds."""
    space, (sweeps, rough) = data.problem.space, _plan(data, [*data.shown, *data.predicted], opening)
    if not sweeps:
        return {}
    points = np.concatenate([sweep.points for sweep in sweeps])
    forecast = analysis.consult(
        data.history, lambda ensemble: (ensemble.quick_forecast if rough else ensemble.forecast)(points)
    )
    swept = {o: output for o, output in enumerate(data.problem.outputs) if output.name not in space.names}
    medians = [rounded(output.sign * forecast.median[o]) for o, output in swept.items()]
    names, sds = [output.name for output in swept.values()], [rounded(forecast.sd[o]) for o in swept]
    allowed, end = space.allowed(points).astype(int).tolist(), 0
    found: dict[int, list[dict[str, Any]]] = {}
    for sweep in sweeps:
        part, end = slice(end, end + len(sweep.places)), end + len(sweep.places)
        found.setdefault(sweep.row, []).append(
            {"parameter": sweep.parameter, "x": sweep.places, "allowed": allowed[part]}
            | {"median": [each[part] for each in medians], "sd": [each[part] for each in sds]}
        )
    return {"swept": names, "sweeps": found, "rough": rough}
