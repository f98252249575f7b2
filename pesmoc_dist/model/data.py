"""From the encoded history to what the models are fitted to."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from pesmoc_dist.acquisition.inputs import CoarseOutput, OutputFormula, TrainingData
from pesmoc_dist.history.designs import mean_of
from pesmoc_dist.model.observations import Observations
from pesmoc_dist.numerics import Array
from pesmoc_dist.problem import Output, Problem

if TYPE_CHECKING:
    from pesmoc_dist.model.encoded import EncodedHistory

CONSTANT_SPAN = 1e-3  # how much an output that has always been the same may vary, as a share of its size
FLAG_ROOM = 10.0  # spans by which a limit moves out if no reading has broken it


def _bend_range(output: Output) -> tuple[float, float]:
    """An objective's warp squeezes its bad end. Any other output's may squeeze either end."""
    if output.noise.sd:  # a given sd holds on the output's own scale only
        return 0.0, 0.0
    return (0.0 if output.objective else -math.inf), math.inf


def _flat_span(output: Output, value: float) -> float:
    """A constraint that is broken everywhere so far may hold elsewhere; other constants are believed."""
    violation = max(output.low - value, value - output.high)
    if violation > 0:
        return violation
    margin = -violation if output.constraint else abs(value)
    return CONSTANT_SPAN * (margin or abs(value) or 1.0)


def _model_limits(limits: Array, data: Observations) -> Array:
    """The limits, moved out where the good readings all lie right on one, as for `errors: {max: 0}`.

    A GP would give each of those an even chance. Halfway to the nearest bad reading it tells the two apart.
    """
    (low, high), y = limits, data.y
    if ((low < y) & (y < high)).any() or np.isin(y, limits).sum() < 2:
        return limits
    breaches = np.maximum(low - y, y - high)
    room = breaches[breaches > 0].min() / 2 if breaches.any() else FLAG_ROOM * data.span
    return np.array([low - room, high + room])


def observations(
    encoded: EncodedHistory, output: Output, coarse_task: str | None = None
) -> Observations | None:
    """One output's fine readings, or those of a coarse task; None if there are none."""
    sources = (d.approximations.get(coarse_task, {}) if coarse_task else d.readings for d in encoded.designs)
    readings = {row: source[output.name] for row, source in enumerate(sources) if output.name in source}
    if not readings:
        return None
    if output.noise.exact:  # otherwise repeated readings tell of the noise
        readings = {row: [mean_of(values)] for row, values in readings.items()}
    rows = np.repeat(list(readings), [len(values) for values in readings.values()])
    y = output.sign * np.array([value for values in readings.values() for value in values])
    ordered, priority = encoded.problem.space.ordered, encoded.places[rows].argsort(kind="stable")
    span = _flat_span(output, y[0])
    return Observations(
        encoded.x[rows],
        y,
        None if output.noise.learnt else output.noise.sd,
        ordered,
        _bend_range(output),
        span,
        priority,
    )


def _successes(encoded: EncodedHistory, task: str) -> Observations | None:
    """1 where the task gave its outputs, and -1 where it failed or one before it did; None if none has."""
    problem = encoded.problem
    failed = np.array([design.has_failed(task, problem) for design in encoded.designs])
    if not failed.any():
        return None
    gave = np.array([not design.lacks(task, problem) for design in encoded.designs])
    for coarse in (name for name, other in problem.tasks.items() if other.approximates == task):
        coarse_failed = np.array([design.has_failed(coarse, problem) for design in encoded.designs])
        # Both tasks fail, and never only the coarse one so far, so its many results map the failures of both.
        if not (coarse_failed & gave).any():
            failed |= coarse_failed
            gave |= [not design.lacks(coarse, problem) for design in encoded.designs]
    rows = np.flatnonzero(failed | gave)
    labels, priority = np.where(failed[rows], -1.0, 1.0), encoded.places[rows].argsort()
    return Observations(encoded.x[rows], labels, None, problem.space.ordered, (0.0, 0.0), 1.0, priority)


def _formulas(problem: Problem) -> dict[int, OutputFormula]:
    index = {output.name: p for p, output in enumerate(problem.measured)}
    formulas = {}
    for o, output in enumerate(problem.outputs):
        if output.formula is not None:
            parts = tuple(index[name] for name in output.formula.parts)
            signs = tuple(problem.measured[p].sign for p in parts)
            formulas[o] = OutputFormula(output.formula, output.sign, parts, signs, problem.space)
    return formulas


def training_data(encoded: EncodedHistory) -> TrainingData:
    """Every measured output must have data."""
    problem, limits = encoded.problem, encoded.limits.copy()
    outputs = tuple(data for output in problem.measured if (data := observations(encoded, output)))
    positions = [o for o, output in enumerate(problem.outputs) if output.formula is None]
    for o, data in zip(positions, outputs, strict=True):
        limits[o] = _model_limits(limits[o], data)
    coarse = tuple(
        CoarseOutput(u, p, encoded.tasks.index(task), observations(encoded, problem.measured[p], task))
        for u, (task, p) in enumerate(encoded.measurements)
        if problem.tasks[task].approximates
    )
    successes = {t: labels for t, task in enumerate(encoded.tasks) if (labels := _successes(encoded, task))}
    has_results = np.array([any(d.approximations.values()) for d in encoded.designs], dtype=bool)
    has_results |= ~np.isnan(encoded.values[:, positions]).all(1)
    return TrainingData(
        outputs=outputs,
        positions=positions,
        formulas=_formulas(problem),
        coarse=coarse,
        task_measurements=encoded.task_measurements,
        objectives=len(problem.objectives),
        limits=limits,
        successes=successes,
        designs=encoded.x[encoded.leading_designs(encoded.inside & has_results)],
        domain=problem.space,
    )
