"""The best estimates of the simulated designs. The front rests on them if readings do not settle it."""

from __future__ import annotations

import math

import numpy as np

from pesmoc_dist.acquisition.robust.ensemble import RobustEnsemble
from pesmoc_dist.history.designs import Design
from pesmoc_dist.history.drawn import DrawnDesign
from pesmoc_dist.history.front import HOPELESS, undominated
from pesmoc_dist.history.readings import FINE, Estimate
from pesmoc_dist.model.ensemble import Ensemble, Forecast
from pesmoc_dist.numerics import Array, Indices
from pesmoc_dist.problem import Output, Problem
from pesmoc_dist.problem.records import MEAN

MOST_ESTIMATED = 1000  # designs; the best by their readings
MOST_CASES = 6000  # of all the designs together that are estimated although they cannot be on the front
SAME = 1e-12  # the share of the largest reading by which rounding may change their mean


def _estimate(
    problem: Problem, trials: set[int], forecast: Forecast, i: int, read: dict[str, float]
) -> Estimate:
    """Of the forecast's design `i`. The values that were `read` exactly stay as they are."""
    values = {o.name: o.sign * float(row[i]) for o, row in zip(problem.outputs, forecast.median, strict=True)}
    sd = {name: float(row[i]) for name, row in zip(problem.output_names, forecast.sd, strict=True)}
    reliability = None if forecast.reliability is None else float(forecast.reliability[i])
    chance = float(forecast.p_feasible[i])
    trial = min(trials) if problem.robust else max(trials)  # a design keeps its number while it gains trials
    return Estimate(trial, len(trials), values | read, sd | dict.fromkeys(read, 0.0), chance, reliability)


def noisy_estimates(ensemble: Ensemble, rows: Indices, forecast: Forecast) -> list[Estimate]:
    """Of a nominal problem's complete designs `rows`, with which the forecast begins."""
    encoded, problem = ensemble.encoded, ensemble.encoded.problem
    as_read = {output.name for output, exact in zip(problem.measured, ensemble.as_read, strict=True) if exact}

    def read(design: Design) -> dict[str, float]:
        readings = design.readings[FINE]
        vouched = (
            o.name
            for o in problem.measured
            if o.noise.exact and not any(r.variance for r in readings[o.name])
        )
        exact = as_read.union(vouched)
        return {o.name: design.values[o.name] for o in problem.outputs if exact.issuperset(o.parts)}

    designs = [encoded.designs[row] for row in rows]
    return [
        _estimate(problem, DrawnDesign(design.params, [design]).trials, forecast, i, read(design))
        for i, design in enumerate(designs)
    ]


def _exact_value(
    output: Output, design: DrawnDesign, problem: Problem, value: float, sd: float
) -> float | None:
    """The reading, or the mean of readings, that an estimate is but for rounding."""
    by_case = {
        problem.conditions.number_of(each.params): each.values[output.name]
        for each in design.settings
        if output.name in each.values
    }
    found = list(by_case.values())
    if by_case.keys() >= set(np.flatnonzero(problem.conditions.weights).tolist()) and MEAN in (
        output.over,
        output.limit_over,
    ):
        weighted = [
            weight * by_case[case] for case, weight in enumerate(problem.conditions.weights) if weight
        ]
        found.append(math.fsum(weighted))
    nearest = min(found, key=lambda each: abs(each - value), default=None)
    if nearest is None or abs(nearest - value) + sd > SAME * max(map(abs, found)):
        return None
    return nearest


def _read(ensemble: RobustEnsemble, design: DrawnDesign, forecast: Forecast, i: int) -> dict[str, float]:
    problem = ensemble.encoded.problem
    found = {name: design.params[name] for name in problem.output_names if name in design.params}
    for o in (o for o in ensemble.as_read_outputs if not ensemble.data.deviating[o]):
        output = problem.outputs[o]
        value = _exact_value(output, design, problem, output.sign * forecast.median[o, i], forecast.sd[o, i])
        found |= {} if value is None else {output.name: value}
    return found


def _of_robust(ensemble: RobustEnsemble, *, front_only: bool) -> list[Estimate]:
    """The quick view says which designs may be on the front. Each that turns out in doubt uncovers others."""
    problem = ensemble.encoded.problem
    named = [(point, design) for point, design in ensemble.drawn if design.may_be_named(problem)]
    if not named:
        return []
    points, found = np.array([point for point, _ in named]), dict[int, Estimate]()

    def estimate(rows: Indices) -> Array:
        forecast = ensemble.forecast(points[rows])
        for i, row in enumerate(rows.tolist()):
            design = named[row][1]
            if np.isfinite(forecast.median[:, i]).all():
                found[row] = _estimate(
                    problem, design.trials, forecast, i, _read(ensemble, design, forecast, i)
                )
        return forecast.p_feasible

    quick = ensemble.forecast(points, quick=True)
    values = quick.median[: len(problem.objectives)].T
    standing, done = (
        (quick.p_feasible > HOPELESS / 10) & np.isfinite(values).all(1),
        np.zeros(len(points), bool),
    )
    while len(rows := np.flatnonzero(standing)[undominated(values[standing]) & ~done[standing]]):
        standing[rows], done[rows] = estimate(rows) >= problem.method.confidence, True
    others = np.flatnonzero(~done)[np.argsort(-quick.log_p_feasible[~done], kind="stable")]
    if not front_only and len(others):
        estimate(others[: min(MOST_CASES // len(problem.conditions.weights), MOST_ESTIMATED)])
    return [found[row] for row in sorted(found)]


def best_estimates(ensemble: Ensemble, *, front_only: bool = False) -> list[Estimate] | None:
    """None if the readings are the truth. `front_only` allows leaving out designs that others beat."""
    if isinstance(ensemble, RobustEnsemble):
        return _of_robust(ensemble, front_only=front_only)
    if ensemble.as_read.all():
        return None
    rows = ensemble.encoded.leading_designs(ensemble.encoded.complete, MOST_ESTIMATED)
    return noisy_estimates(ensemble, rows, ensemble.forecast(ensemble.encoded.x[rows])) if len(rows) else []
