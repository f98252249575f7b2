"""Reference points, for minimised objectives. One that the config gives always holds.

A run's own is fixed early, so that the logged hypervolume of every step can be compared. That of the front
follows it, for judging what is left to gain.
"""

from __future__ import annotations

import numpy as np

from pesmoc_dist.history.designs import designs_of
from pesmoc_dist.history.evaluations import History
from pesmoc_dist.history.front import feasible_as_read, feasible_designs, objective_values, undominated
from pesmoc_dist.history.stand_ins import without_stand_ins
from pesmoc_dist.numerics import Array
from pesmoc_dist.problem import Problem

MARGIN = 0.1  # of an objective's range, between its worst value and a reference point that we choose
OPENING_MOVES = ("start", "initial", "data")
REACH = 2.0  # of a run's reference point past the feasible designs, as a multiple of their range
FEWEST_FOR_A_RANGE = 3  # feasible designs
LEAST_EXTENT = 0.05  # of a front, as a share of the feasible designs' range: one design has none of its own


def beyond(worst: float, span: float) -> float:
    """A reference value for an objective whose values reach up to `worst`."""
    return worst + MARGIN * (span or abs(worst) or 1.0)


def _configured(problem: Problem) -> Array | None:
    given = [output.reference for output in problem.objectives]
    return None if None in given else np.array(given)


def _opening(history: History) -> History:
    """What came before the search's first own choice. Adding cases or setting results aside renews it."""
    own = (e for e in history if e.move not in OPENING_MOVES and not e.aside)
    searched = min(
        (e.id for e in own if history.problem.trial_space.is_placed(e.params)), default=history.next_id
    )
    opening = history.snapshot()
    opening.evaluations = {e.id: e for e in history if e.id < searched}
    return opening


def _readings(history: History) -> list[list[float]]:
    """For each objective."""
    designs = designs_of(history).values()
    return [
        [output.sign * d.values[output.name] for d in designs if output.name in d.values]
        for output in history.problem.objectives
    ]


def _run_value(readings: list[float], feasible: Array) -> float:
    """Beyond the worst reading, but within reach of the feasible ones, which a wild one would dwarf."""
    worst = max([*readings, *feasible])
    value = beyond(worst, worst - min(readings))
    if len(feasible) == 0:
        return value
    span = float(np.ptp(feasible))
    if len(feasible) < FEWEST_FOR_A_RANGE or span == 0:
        near = np.quantile(np.abs(np.subtract(readings, feasible.max())), 0.25, method="higher")
        span = max(span, abs(feasible.max()), float(near))
    return min(value, feasible.max() + REACH * span) if span else value


def _derive(history: History, *, final: bool, need_feasible: bool) -> Array | None:
    problem = history.problem
    if (configured := _configured(problem)) is not None:
        return configured
    opening = _opening(history)
    if not final and (len(opening.evaluations) == len(history.evaluations) or opening.running):
        return None
    history = without_stand_ins(history)
    opening = _opening(history)
    feasible = objective_values(feasible_as_read(opening) or feasible_as_read(history), problem)
    if need_feasible and len(feasible) == 0:
        return None
    readings = _readings(opening)
    if not all(readings):
        readings = [early or later for early, later in zip(readings, _readings(history), strict=True)]
    if any(
        o.reference is None and not values for o, values in zip(problem.objectives, readings, strict=True)
    ):
        return None
    return np.array(
        [
            _run_value(values, column) if output.reference is None else output.reference
            for output, values, column in zip(problem.objectives, readings, feasible.T, strict=True)
        ]
    )


def run_reference(history: History, final: bool = False) -> Array | None:
    """The point that the initial design gives the run.

    It is None until that design has finished, unless `final` says to make do with what there is.
    """
    return _derive(history, final=final, need_feasible=False)


def reference_to_fix(history: History, *, final: bool = False) -> Array | None:
    """`run_reference`, once a design is feasible. Until then the hypervolume is 0 under any point."""
    return _derive(history, final=final, need_feasible=True)


def logged_reference(history: History) -> Array | None:
    """The point of the logged hypervolume: the fixed one, or the one that the next trial's start will fix."""
    objectives, fixed = history.problem.objectives, history.fixed_reference
    known = [
        o.sign * fixed[o.name] if o.reference is None and o.name in fixed else o.reference for o in objectives
    ]
    if None not in known:
        return np.array(known)
    if _opening(history).running or (point := reference_to_fix(history, final=True)) is None:
        return None
    return np.array([new if old is None else old for old, new in zip(known, point, strict=True)])


def front_reference(history: History) -> Array | None:
    """Just beyond the feasible front's worst corner; None while no design is feasible."""
    problem = history.problem
    if (configured := _configured(problem)) is not None:
        return configured
    feasible = objective_values(feasible_designs(history), problem)
    if len(feasible) == 0:
        return None
    front = feasible[undominated(feasible)]
    spans = np.maximum(np.ptp(front, axis=0), LEAST_EXTENT * np.ptp(feasible, axis=0))
    return np.array(
        [
            beyond(worst, span) if output.reference is None else output.reference
            for output, worst, span in zip(problem.objectives, front.max(0), spans, strict=True)
        ]
    )
