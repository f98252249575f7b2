"""The evaluated front: designs within bounds, with every output measured, feasible and non-dominated.

Where the history has `estimates`, those give the designs' values, in place of their readings.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import moocore
import numpy as np
from numpy.typing import NDArray

from pesmoc_dist.history.designs import Design, designs_among, designs_of
from pesmoc_dist.history.evaluations import DesignKey, Evaluation, History
from pesmoc_dist.history.hypervolume import hypervolume
from pesmoc_dist.history.readings import FINE, Estimate
from pesmoc_dist.history.stand_ins import StandIn, StandInWatch, stand_ins, without_stand_ins
from pesmoc_dist.numerics import Array
from pesmoc_dist.problem import Problem
from pesmoc_dist.problem.columns import RELIABILITY

if TYPE_CHECKING:
    import pandas as pd


TRIAL, STAND_IN, TRIALS = "_trial", "_stand_in", "_trials"  # among the front's own columns
HOPELESS = 0.05  # a chance of being feasible, at which a design is off the front whatever its values
LEAST_BULGE = 0.05  # of a front that has a knee


def is_feasible(design: Design, problem: Problem) -> bool:
    """Whether it may be on the front: it is complete, within its limits and within the space."""
    return (
        design.complete(problem) and design.within_limits(problem) and problem.space.contains(design.params)
    )


def feasible_as_read(history: History) -> list[Design]:
    """By their readings, and in one setting. Without those that rest on a stand-in."""
    designs = designs_of(without_stand_ins(history)).values()
    return [design for design in designs if is_feasible(design, history.problem)]


def estimated_design(history: History, estimate: Estimate) -> Design:
    params = history.problem.trial_space.drawn(history.evaluations[estimate.trial].params)
    return Design(params, values_by={FINE: estimate.values}, estimate=estimate)


def feasible_designs(history: History) -> list[Design]:
    """By the best that is known of each. Until the models are asked, that is nothing of a robust problem."""
    problem = history.problem
    if history.estimates is None:
        return [] if problem.robust else feasible_as_read(history)
    standing = {evaluation.id for evaluation in history if evaluation.status == "done"}
    hopeful = (each for each in history.estimates if each.trial in standing and each.p_feasible > HOPELESS)
    least = problem.conditions.reliability
    designs = (
        estimated_design(history, e) for e in hopeful if e.reliability is None or e.reliability >= least
    )
    return [design for design in designs if is_sure(design, problem) or design.within_limits(problem)]


def is_sure(design: Design, problem: Problem) -> bool:
    return design.estimate is None or design.estimate.p_feasible >= problem.method.confidence


def objective_values(designs: Iterable[Design], problem: Problem) -> Array:
    """(n, K), minimised."""
    return np.array([design.objectives(problem) for design in designs]).reshape(-1, len(problem.objectives))


def undominated(values: Array) -> NDArray[np.bool_]:
    """Which rows of (n, K) no other row dominates. Equal rows all stay."""
    if len(values) == 0 or values.shape[1] == 1:
        return np.asarray(values[:, 0] <= values[:, 0].min(initial=np.inf))
    return np.asarray(moocore.is_nondominated(values, keep_weakly=True))


def front_rows(values: Array, sure: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """As `undominated`. A row that is in doubt must push no sure one out."""
    if sure.all():
        return undominated(values)
    best = values[sure][undominated(values[sure])]
    kept = sure | ~np.any(np.all(values[:, None] <= best, axis=2), axis=1)
    kept[kept] = undominated(values[kept])
    return np.asarray(kept)


def _best_of(designs: list[Design], problem: Problem) -> list[Design]:
    sure = np.array([is_sure(design, problem) for design in designs], bool)
    kept = np.flatnonzero(front_rows(objective_values(designs, problem), sure))
    return sorted((designs[i] for i in kept), key=lambda design: design.objectives(problem))


def better_but_in_doubt(history: History) -> list[Design]:
    """The designs that only their doubt keeps off the front."""
    designs, problem = feasible_designs(history), history.problem
    values, sure = objective_values(designs, problem), np.array([is_sure(d, problem) for d in designs], bool)
    return [designs[i] for i in np.flatnonzero(undominated(values) & ~front_rows(values, sure))]


def front_designs(history: History) -> list[Design]:
    """Best in the first objective first. A stand-in does not count."""
    return _best_of(feasible_designs(history), history.problem)


def knee(values: Array) -> int:
    """The row of a front (n, K) where giving way in any objective buys least in the others.

    With each objective scaled to [0, 1] it has the smallest sum (Das, 1999). A front that bulges the other
    way, or not at all, has no knee, and then the row whose worst objective is best stands for one.
    """
    spans = np.ptp(values, axis=0)
    scaled = (values - values.min(0)) / np.where(spans > 0, spans, 1.0)
    sums = scaled.sum(1)
    bulges = sums.min() < sums[scaled.argmin(0)].min() - LEAST_BULGE
    return int(np.lexsort((sums, sums if bulges else scaled.max(1)))[0])


def design_table(problem: Problem, designs: Iterable[Mapping[str, Any]]) -> pd.DataFrame:
    """A column for each parameter, which an empty table keeps."""
    import pandas as pd

    return pd.DataFrame(list(designs), columns=list(problem.space.names))


def measured_table(history: History, designs: list[Design]) -> pd.DataFrame:
    """Complete designs: their parameters, their outputs, and `_trial`, the last that measured each."""
    problem = history.problem
    table = design_table(problem, (design.params for design in designs))
    for name in problem.output_names:
        if name not in problem.space.names:
            table[name] = np.array([design.values[name] for design in designs], dtype=float)
    latest = {history.key(e.params): e.id for e in sorted(history, key=_measures)}
    trials = [d.estimate.trial if d.estimate else latest[history.key(d.params)] for d in designs]
    if history.estimates is None and not problem.robust:
        return table.assign(**{TRIAL: np.array(trials, dtype=int)})
    estimates = [design.estimate for design in designs]
    chances = np.array([each and each.p_feasible for each in estimates], dtype=float)
    if not problem.exact_limits:  # as without estimates, whose own columns all come later
        table["p_feasible"] = chances
    table[TRIAL] = np.array(trials, dtype=int)
    for name in (name for name in problem.output_names if name not in problem.space.names):
        table[f"{name}_sd"] = np.array([each.sd[name] if each else np.nan for each in estimates], dtype=float)
    table["p_feasible"] = chances
    table[TRIALS] = np.array([each.trials if each else 1 for each in estimates], dtype=int)
    if problem.conditions.deviating:
        table[RELIABILITY] = np.array([each and each.reliability for each in estimates], dtype=float)
    return table


def _measures(evaluation: Evaluation) -> bool:
    is_own = evaluation.source is FINE and not evaluation.constants
    return evaluation.status == "done" and bool(evaluation.values) and is_own


def _on_stand_ins(history: History, found: list[StandIn], sound: list[Design]) -> dict[DesignKey, Design]:
    """The designs that would be on the front if the guessed stand-ins were real."""
    problem = history.problem
    designs = designs_of(without_stand_ins(history, [each for each in found if each.listed]))
    keys = dict.fromkeys(history.key(history.evaluations[id].params) for each in found for id in each.trials)
    taken = {history.key(design.params) for design in sound}
    suspects = [designs[key] for key in keys if key not in taken and is_feasible(designs[key], problem)]
    best = _best_of([*sound, *suspects], problem)
    return {key: design for design in best if (key := history.key(design.params)) not in taken}


def evaluated_front(history: History) -> pd.DataFrame:
    """The front as a table. Rows that rest on a stand-in push no other out, and come last, flagged."""
    found = stand_ins(history)
    sound = front_designs(history)
    suspects = _on_stand_ins(history, found, sound) if found and not history.problem.robust else {}
    table = measured_table(history, [*sound, *suspects.values()])
    if suspects:
        outputs: dict[DesignKey, dict[str, None]] = {}
        for each in found:
            for id in each.trials:
                outputs.setdefault(history.key(history.evaluations[id].params), {})[each.output] = None
        table[STAND_IN] = [""] * len(sound) + [", ".join(outputs[key]) for key in suspects]
    return table


def in_doubt(front: pd.DataFrame, problem: Problem) -> pd.Series:
    """The rows whose `p_feasible` is below `method.confidence`; none if the table has no such column."""
    return front.reindex(columns=["p_feasible"])["p_feasible"] < problem.method.confidence


def front_hypervolume(history: History, reference: Array) -> float:
    return hypervolume(objective_values(front_designs(history), history.problem), reference)


class FrontTracker:
    """The front after each evaluation of a run. Its hypervolume is computed anew only when it changes.

    With no `reference` the volume stays 0.
    """

    def __init__(self, problem: Problem, reference: Array | None = None) -> None:
        self.problem, self.reference = problem, reference
        self.volume = 0.0
        self._evaluations: dict[DesignKey, dict[int, Evaluation]] = {}
        self._keys: dict[int, DesignKey] = {}
        self._feasible: dict[DesignKey, list[float]] = {}
        self._front = objective_values([], problem)
        self._stand_ins = StandInWatch(problem)
        self._key = History(problem).key

    @property
    def any_feasible(self) -> bool:
        return bool(self._feasible)

    def feasible(self, params: Mapping[str, Any]) -> bool:
        """Whether this design is complete and meets every limit."""
        return self._key(params) in self._feasible

    def on_front(self, params: Mapping[str, Any]) -> bool:
        values = self._feasible.get(self._key(params))
        return values is not None and bool((self._front == values).all(1).any())

    def take(self, evaluation: Evaluation) -> float:
        """An evaluation that was taken before is replaced: that is how corrections and withdrawals arrive."""
        key = self._key(evaluation.params)
        old_key = self._keys.get(evaluation.id, key)
        self._evaluations.get(old_key, {}).pop(evaluation.id, None)
        self._keys[evaluation.id] = key
        self._evaluations.setdefault(key, {})[evaluation.id] = evaluation
        rescreened = self._stand_ins.take(evaluation)
        revised = rescreened or key in self._feasible or old_key != key
        self._reassess(self._evaluations if rescreened else {key, old_key})
        if revised:
            self._adopt(np.reshape(list(self._feasible.values()), (-1, self._front.shape[1])))
        elif key in self._feasible:
            self._extend(self._feasible[key])
        return self.volume

    def _reassess(self, keys: Collection[DesignKey]) -> None:
        for key in keys:
            self._feasible.pop(key, None)
        screened = (self._stand_ins.screened(e) for key in keys for e in self._evaluations[key].values())
        for key, design in designs_among(screened, self.problem).items():
            if is_feasible(design, self.problem):
                self._feasible[key] = design.objectives(self.problem)

    def _extend(self, values: list[float]) -> None:
        if not (self._front <= values).all(1).any():
            before = self.volume
            self._adopt(np.vstack([self._front, values]))
            self.volume = max(self.volume, before)  # a large front's volume is an estimate, which may dip

    def _adopt(self, values: Array) -> None:
        self._front = values[undominated(values)]
        self.volume = 0.0 if self.reference is None else hypervolume(self._front, self.reference)


def has_models(history: History) -> bool:
    """Whether every measured output has a sound reading."""
    problem, measured = history.problem, set[str]()
    for each in filter(_measures, without_stand_ins(history)):
        placed = problem.trial_space.is_placed(each.params)
        measured.update(each.values if placed else problem.shared_outputs.intersection(each.values))
    return len(measured) == len(problem.measured)


def needs_estimates(history: History) -> bool:
    """Whether it is plain without any model that the readings are not the designs' values."""
    if history.problem.robust or history.estimates is not None:
        return True
    first: dict[tuple[DesignKey, str], float] = {}
    for evaluation in filter(_measures, history):
        key = history.key(evaluation.params)
        for output, value, variance, *_ in evaluation.readings:
            if variance or first.setdefault((key, output), value) != value:
                return True
    return False
