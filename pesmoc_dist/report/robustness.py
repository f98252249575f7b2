"""All that the page asks the models about cases and scatter, in one consultation."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pesmoc_dist.acquisition.robust.ensemble import RobustEnsemble
from pesmoc_dist.analysis.as_built import Outcome, Price, nominal_front, outcomes, price
from pesmoc_dist.analysis.questions import Analysis
from pesmoc_dist.history.front import undominated
from pesmoc_dist.model.ensemble import Forecast
from pesmoc_dist.numerics import Array
from pesmoc_dist.numerics.pareto import Front
from pesmoc_dist.report.data import ReportData, objectives_of
from pesmoc_dist.report.explorer import opening_row
from pesmoc_dist.report.explorer.sweeps import affordable_points, rows_by_interest

EFFORT = 3  # times the work that the bands may take
MOST_DESIGNS = 100
MOST_VALUES = 40_000  # of designs, outputs and cases together, which bounds the page's size
MOST_NOMINAL = 100  # designs that are drawn


@dataclass(frozen=True)
class Comparison:
    """Of the robust front, near the opening design, with the nominal front. Objectives are minimised."""

    robust: Array  # (K,)
    ends: Array  # (2, K): the best in each objective, of the robust front and of the nominal one
    price: Price | None
    nominal: Array | None = None  # (K,) of the design that the price names
    as_built: Forecast | None = None  # of that design


@dataclass(frozen=True)
class Robustness:
    outcomes: dict[int, list[Outcome]]  # by row of the page
    nominal: Front | None  # None where it would be the robust one
    comparison: Comparison | None
    missed: dict[int | None, set[str]]  # under scatter, by a row's trial: the limits that too many parts miss


def _outcomes(data: ReportData, ensemble: RobustEnsemble) -> dict[int, list[Outcome]]:
    problem, rows = data.problem, [*data.shown, *data.predicted]
    points = problem.space.encode_all([row.params for row in rows])
    room = MOST_VALUES // (len(problem.outputs) * len(problem.conditions.weights))
    count = max(min(MOST_DESIGNS, room, EFFORT * affordable_points(data, rough=False)), 1)
    return {
        index: outcomes(ensemble, points[index])
        for index in rows_by_interest(rows, points, opening_row(data), count)
        if rows[index].kind != "failed"  # the models know nothing of the case in which it did
    }


def _missed(data: ReportData, ensemble: RobustEnsemble) -> dict[int | None, set[str]]:
    """An estimate is a mean over the parts, so it does not say which limit their scatter breaks."""
    rows = [row for row in data.shown if row.trials and row.kind == "infeasible"]
    if not rows or not data.problem.conditions.deviating:
        return {}
    points = data.problem.space.encode_all([row.params for row in rows])
    holds, names = ensemble.forecast(points, quick=True).holds.T, data.problem.output_names
    return {
        row.trial: {names[o] for o in [*np.flatnonzero(own < 0.5), own.argmin()]}
        for row, own in zip(rows, holds, strict=True)
    }


def _comparison(data: ReportData, ensemble: RobustEnsemble, nominal: Front) -> Comparison | None:
    """The predicted front counts too, or all that the search has yet to find would pass for a price."""
    if not data.best or not len(nominal.x):
        return None
    values = objectives_of([*data.best, *data.predicted], data.problem)
    values, opening = (
        values[undominated(values)],
        objectives_of([data.shown[opening_row(data)]], data.problem),
    )
    robust = values[np.linalg.norm((values - opening) / np.ptp(values, axis=0).clip(1e-9), axis=1).argmin()]
    ends = np.array([values.min(0), nominal.values.min(0)])
    if (found := price(robust, nominal.values)) is None:
        return Comparison(robust, ends, None)
    as_built = ensemble.forecast(nominal.x[[found.row]])
    return Comparison(robust, ends, found, nominal.values[found.row], as_built)


def examine(data: ReportData, analysis: Analysis) -> Robustness:
    problem = data.problem

    def question(ensemble: Any) -> Robustness:
        found, missed = _outcomes(data, ensemble), _missed(data, ensemble)
        if len(problem.conditions.cases) < 2 and not problem.conditions.deviating:
            return Robustness(found, None, None, missed)
        rows = [row for row in [*data.shown, *data.predicted] if problem.space.contains(row.params)]
        seeds = problem.space.encode_all([row.params for row in rows]).reshape(-1, problem.space.dim)
        nominal = nominal_front(ensemble, seeds)
        drawn = nominal.thinned(MOST_NOMINAL) if len(nominal.x) else nominal
        return Robustness(found, drawn, _comparison(data, ensemble, nominal), missed)

    return analysis.consult(data.history, question)
