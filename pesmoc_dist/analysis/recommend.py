"""The model's Pareto set: non-dominated predictions among the designs that are surely feasible."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pesmoc_dist.model.ensemble import Ensemble, Forecast
from pesmoc_dist.model.success import EXPECTED_TO_RUN
from pesmoc_dist.numerics import Array, Indices, moves
from pesmoc_dist.numerics.pareto import Assess, Front, evolve, non_dominated
from pesmoc_dist.problem import Problem, Space

SWEEP = 1024
POPULATION, GENERATIONS = 80, 10
POLISH_CHILDREN = 200
MOST_BORNE_OUT = 120
# An objective's resolution is the model's sd on the front, held between these shares of its readings' range.
FINEST, COARSEST = 1e-7, 1e-3
LOPSIDED = 100.0  # a trade that gives this many times what it gains, each as a share of its range

Shortfall = Callable[[Array, Forecast], Array]  # from points and their forecast


def doubts(forecast: Forecast, confidence: float) -> Array:
    """How far each point is from being recommendable; 0 if it is."""
    return np.asarray(
        np.maximum(math.log(confidence) - forecast.log_p_feasible, 0.0)
        + np.maximum(EXPECTED_TO_RUN - forecast.log_p_success, 0.0)
    )


def assessors(ensemble: Ensemble, shortfall: Shortfall | None = None) -> tuple[Assess, Assess]:
    """By the quick forecast, and by the whole one. A `shortfall` counts against a point as its doubts do."""
    problem = ensemble.encoded.problem

    def assess(predict: Callable[[Array], Forecast], points: Array) -> tuple[Array, Array]:
        forecast = predict(points)
        violations = doubts(forecast, problem.method.confidence)
        if shortfall:
            violations = violations + shortfall(points, forecast)
        return forecast.median[: len(problem.objectives)].T, violations

    return partial(assess, ensemble.quick_forecast), partial(assess, ensemble.forecast)


def _nsga2(assess: Assess, start: Array, space: Space, objectives: int, seed: int) -> Array:
    """The last population. It keeps near misses alive, and so crosses gaps that local steps do not."""
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    class Predicted(Problem):
        def _evaluate(self, x: Array, out: dict[str, Any]) -> None:
            x = space.snap(x)
            out["F"], violations = assess(x)
            out["G"] = np.where(space.allowed(x), violations, 1e9)

    problem = Predicted(n_var=space.dim, n_obj=objectives, n_ieq_constr=1, xl=0.0, xu=1.0)
    search = NSGA2(pop_size=POPULATION, sampling=start, eliminate_duplicates=False)
    result = minimize(problem, search, ("n_gen", GENERATIONS), seed=seed, copy_algorithm=False)
    return moves.settle(result.pop.get("X"), space)


def _ranges(ensemble: Ensemble, values: Array) -> Array:
    """Of each objective: from its best prediction to its readings, without the worst tenth of those."""
    readings = ensemble.encoded.values[:, : values.shape[1]].T
    highs = [
        np.quantile(np.unique([*column[~np.isnan(column)], best]), 0.9)
        for column, best in zip(readings, values.min(0), strict=True)
    ]
    ranges = np.maximum(highs - values.min(0), np.ptp(values, axis=0))
    return np.where(ranges > 0, ranges, 1.0)


def beyond_ties(scaled: Array, resolution: Array) -> Indices:
    """The rows of a front (n, K) that are left when differences up to `resolution` (K,) count as ties."""
    excess = scaled[:, None] - scaled  # of a row over a rival
    tied = (-excess <= resolution).all(2)
    beaten = tied & (excess.max(2) > LOPSIDED * (-excess).max(2)) & (excess > resolution).any(2)
    kept = np.flatnonzero(~beaten.any(1))
    all_tied = (np.ptp(scaled[kept], axis=0) <= resolution).all()
    return kept[scaled[kept].sum(1).argmin(keepdims=True)] if all_tied else kept


def _without_ties(ensemble: Ensemble, front: Front) -> Front:
    if len(front.x) < 2:
        return front
    ranges, sd = _ranges(ensemble, front.values), ensemble.forecast(front.x).sd[: front.values.shape[1]]
    kept = beyond_ties(front.values / ranges, np.clip(np.median(sd, axis=1) / ranges, FINEST, COARSEST))
    return Front(front.x[kept], front.values[kept])


def _borne_out(whole: Assess, front: Front) -> Front:
    """What is left of a front by the quick forecast when the whole one is asked."""
    if len(x := front.thinned(MOST_BORNE_OUT).x) == 0:
        return front
    values, violations = whole(x)
    x, values = x[violations <= 0], values[violations <= 0]
    return Front(x[best := non_dominated(values)], values[best])


def within_reference(front: Front, problem: Problem) -> Front:
    """Without what lies beyond a configured reference point, if anything lies within."""
    x, values = front
    within = (values <= [math.inf if o.reference is None else o.reference for o in problem.objectives]).all(1)
    return Front(x[within], values[within]) if within.any() else front


def predicted_front(
    ensemble: Ensemble, quick: Assess, whole: Assess, seeds: Array, rng: np.random.Generator
) -> Front:
    """Sought by the quick forecast and confirmed by the whole one; without ties, and `within_reference`."""
    problem = ensemble.encoded.problem
    space = problem.space
    start = moves.distinct(np.concatenate([seeds, moves.sweep(SWEEP, space, rng), space.sample(64, rng)]))
    if len(start) > POPULATION:
        bred = _nsga2(quick, start, space, len(problem.objectives), int(rng.integers(2**31)))
        start = np.concatenate([seeds, bred])
    polished = evolve(quick, start, 10 + 2 * min(space.dim, 20), POLISH_CHILDREN, space, rng)
    front = _borne_out(whole, polished) if problem.robust else polished
    return within_reference(_without_ties(ensemble, front), problem)


def recommend(ensemble: Ensemble, seeds: Array, count: int, rng: np.random.Generator) -> Front:
    """At most `count` points, spread along the front and best in the first objective first."""
    x, values = predicted_front(ensemble, *assessors(ensemble), seeds, rng).thinned(count)
    order = np.argsort(values[:, 0], kind="stable")
    return Front(x[order], values[order])
