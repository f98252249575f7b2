"""One design from many: the best simulated one and the best predicted one that meet some wishes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pesmoc_dist.analysis.questions import Analysis
from pesmoc_dist.analysis.recommend import POLISH_CHILDREN, assessors, predicted_front
from pesmoc_dist.history.designs import Design
from pesmoc_dist.history.evaluations import History
from pesmoc_dist.history.front import (
    TRIAL,
    TRIALS,
    feasible_designs,
    front_rows,
    has_models,
    is_sure,
    knee,
    measured_table,
    objective_values,
    undominated,
)
from pesmoc_dist.history.readings import Estimate
from pesmoc_dist.model.ensemble import Ensemble, Forecast
from pesmoc_dist.model.parts import parts_of
from pesmoc_dist.numerics import Array, Indices
from pesmoc_dist.numerics.pareto import Assess, Front, evolve
from pesmoc_dist.problem import Problem, ProblemError, Space
from pesmoc_dist.problem.columns import RELIABILITY
from pesmoc_dist.problem.errors import shown, suggestion
from pesmoc_dist.problem.records import stated

UNDEFINED = 1e3  # the shortfall of a wish that has no value at a design
SLIGHTEST = 1e-12  # that of a strict comparison whose sides are equal

SEEDS = 200  # evaluated designs from which the search of the models starts
POLISH_GENERATIONS = 25
TIE_BREAK = 1e-3  # the weight of the other objectives beside the one that is to be best


class Wishes:
    """What the user asks beyond the config's limits, such as `mass <= 4`, in the language of `require`."""

    def __init__(self, problem: Problem, texts: Sequence[str] = ()) -> None:
        self.problem = problem
        self.conditions = {text: problem.condition(text, key="--where") for text in texts}

    def __bool__(self) -> bool:
        return bool(self.conditions)

    def shortfall(self, columns: Any, outputs: Mapping[str, Array]) -> Array:
        """(n,): 0 where all hold, else the sum of their relative misses. Outputs are in the user's units."""
        total = np.zeros(columns.count)
        for condition in self.conditions.values():
            miss = np.nan_to_num(condition.shortfall(columns, outputs), nan=UNDEFINED)
            total += np.where(condition(columns, outputs) == 1, 0.0, np.maximum(miss, SLIGHTEST))
        return total

    def guarded_shortfall(
        self, columns: Any, medians: Mapping[str, Array], margins: Mapping[str, Array]
    ) -> Array:
        """The worst `shortfall` when any one output is off by its margin, either way."""
        parts = dict.fromkeys(part for condition in self.conditions.values() for part in condition.parts)
        shifted = [
            {**medians, name: medians[name] + side * margins[name]} for name in parts for side in (-1, 1)
        ]
        return np.max([self.shortfall(columns, outputs) for outputs in [medians, *shifted]], axis=0)

    def broken(self, choice: Choice) -> list[str]:
        """The wishes that one design does not meet."""
        columns = self.problem.space.table_of([choice.params])
        values = choice.values | {RELIABILITY: choice.reliability}
        outputs = {name: np.array([value], float) for name, value in values.items()}
        return [text for text, condition in self.conditions.items() if condition(columns, outputs)[0] != 1]


@dataclass(frozen=True)
class Choice:
    """A design with its outputs in the user's units: simulated if it has a `trial`, else predicted."""

    params: dict[str, Any]
    values: dict[str, float]
    trial: int | None = None
    sd: dict[str, float] = field(default_factory=dict)
    p_feasible: float | None = None
    reliability: float | None = None
    trials: int | None = None  # behind its values, if those are estimates

    def flat(self) -> dict[str, Any]:
        """With the names of front.csv or recommended.csv."""
        row = ({} if self.trial is None else {"trial": self.trial}) | self.params
        for name, value in self.values.items():
            row.setdefault(name, value)
            row |= {f"{name}_sd": self.sd[name]} if name in self.sd else {}
        return row | stated(
            {"p_feasible": self.p_feasible, TRIALS: self.trials, RELIABILITY: self.reliability}
        )


@dataclass(frozen=True)
class Pick:
    simulated: Choice | None
    predicted: Choice | None
    nearest_miss: Choice | None  # of the feasible simulated designs, if none meets the wishes
    neighbours: list[
        Choice
    ]  # of the simulated one on the front: the nearest that is better in each objective


def _objective_index(problem: Problem, best: str | None) -> int | None:
    names = [output.name for output in problem.objectives]
    if best is not None and best not in names:
        raise ProblemError(f"--best: {shown(best)} is no objective. {suggestion(best, names)}")
    return None if best is None else names.index(best)


def _choose(values: Array, best: int | None) -> int:
    """Of the non-dominated rows of (n, K), the best in one objective, or else the knee."""
    front = np.flatnonzero(undominated(values))
    return int(front[knee(values[front]) if best is None else values[front, best].argmin()])


def _neighbours(values: Array, row: int, among: Indices) -> list[int]:
    spans = np.ptp(values[among], axis=0)
    distances = np.linalg.norm((values - values[row]) / np.where(spans > 0, spans, 1.0), axis=1)
    better = (among[values[among, k] < values[row, k]] for k in range(values.shape[1]))
    return list(dict.fromkeys(int(rows[distances[rows].argmin()]) for rows in better if len(rows)))


def _with_estimate(choice: Choice, estimate: Estimate) -> Choice:
    sd = {name: each for name, each in estimate.sd.items() if name not in choice.params}
    return replace(
        choice,
        sd=sd,
        p_feasible=estimate.p_feasible,
        reliability=estimate.reliability,
        trials=estimate.trials,
    )


def simulated_choices(analysis: Analysis, history: History, designs: list[Design]) -> list[Choice]:
    """Complete designs, with `p_feasible` unless the limits' readings are exact."""
    problem, trials = history.problem, measured_table(history, designs)[TRIAL].tolist()
    choices = [
        Choice(design.params, {name: design.values[name] for name in problem.output_names}, trial)
        for design, trial in zip(designs, trials, strict=True)
    ]
    if estimates := [design.estimate for design in designs if design.estimate]:
        return list(map(_with_estimate, choices, estimates))
    if not choices or problem.exact_limits:
        return choices
    chances = [each.p_feasible for each in predicted_choices(analysis, history, [d.params for d in designs])]
    return [replace(choice, p_feasible=chance) for choice, chance in zip(choices, chances, strict=True)]


def predicted_choices(analysis: Analysis, history: History, designs: list[dict[str, Any]]) -> list[Choice]:
    names = [name for name in history.problem.output_names if name not in history.problem.space.names]
    rows = analysis.predict(history, pd.DataFrame(designs, dtype=object)).to_dict("records")
    return [
        Choice(
            params,
            {name: params[name] if name in params else row[name] for name in history.problem.output_names},
            sd={name: row[f"{name}_sd"] for name in names},
            p_feasible=row["p_feasible"],
            reliability=row.get(RELIABILITY),
        )
        for params, row in zip(designs, rows, strict=True)
    ]


def _shortfall(wishes: Wishes, sds: float, points: Array, forecast: Forecast) -> Array:
    """Of wishes that must hold even if an output is off by so many sd."""
    problem = wishes.problem
    medians = {o.name: o.sign * row for o, row in zip(problem.outputs, forecast.median, strict=True)}
    margins = dict(zip(problem.output_names, sds * forecast.sd, strict=True))
    if (share := forecast.reliability) is not None and (parts := parts_of(problem.conditions)):
        counting_error = np.sqrt(share * (1 - share) / len(parts.deviations))
        medians[RELIABILITY], margins[RELIABILITY] = share, sds * counting_error
    return wishes.guarded_shortfall(problem.space.table(points), medians, margins)


def _polished(
    assess: Assess, front: Front, seeds: Array, best: int, space: Space, rng: np.random.Generator
) -> Array:
    """A front is spread thin, so its end in one objective can be bettered by a search for that alone."""
    spans = np.ptp(front.values, axis=0)
    if not spans.all():  # one design is best in everything
        return front.x[front.values[:, best].argmin()]
    weights = np.where(np.arange(len(spans)) == best, 1.0, TIE_BREAK) / spans

    def weighted(points: Array) -> tuple[Array, Array]:
        values, violations = assess(points)
        return values @ weights[:, None], violations

    start = np.concatenate([front.x, seeds])
    polished = evolve(weighted, start, POLISH_GENERATIONS, POLISH_CHILDREN, space, rng)
    return polished.x[0] if len(polished.x) else front.x[front.values[:, best].argmin()]


def _best_predicted(
    ensemble: Ensemble, wishes: Wishes, best: int | None, also: list[dict[str, Any]]
) -> dict[str, Any] | None:
    """The best design lies right on a wish's edge, where half of all simulations would miss it.

    So wishes get a margin as the limits do, and go without only if nothing is left otherwise.
    """
    encoded = ensemble.encoded
    problem, rng = encoded.problem, np.random.default_rng(encoded.problem.seed)
    seeds = np.vstack(
        [encoded.x[encoded.leading_designs(encoded.inside, SEEDS)], *map(problem.space.encode, also)]
    )
    for sds in (float(ndtri(problem.method.confidence)), 0.0) if wishes else (0.0,):
        quick, whole = assessors(ensemble, partial(_shortfall, wishes, sds))
        if len((front := predicted_front(ensemble, quick, whole, seeds, rng)).x):
            if best is None:
                return encoded.params_at(front.x[knee(front.values)])
            point = _polished(quick, front, seeds, best, problem.space, rng)
            if problem.robust and whole(point[None])[1][0]:
                point = front.x[front.values[:, best].argmin()]  # the quick forecast was wrong about it
            return encoded.params_at(point)
    return None


def pick(analysis: Analysis, history: History, wishes: Wishes, best: str | None = None) -> Pick:
    """The designs that meet the wishes and are best in the objective `best`; without one, the knees."""
    problem, index = history.problem, _objective_index(history.problem, best)
    history = analysis.estimated(history)
    designs = feasible_designs(history)
    values = objective_values(designs, problem)
    sure = np.array([is_sure(design, problem) for design in designs], bool)
    readings = {name: np.array([design.values[name] for design in designs]) for name in problem.output_names}
    readings[RELIABILITY] = np.array([d.estimate.reliability if d.estimate else None for d in designs], float)
    shortfall = wishes.shortfall(problem.space.table_of([design.params for design in designs]), readings)
    meeting = np.flatnonzero(shortfall == 0)
    simulated, nearest, neighbours = None, None, list[Choice]()
    if len(meeting):
        meeting = meeting[sure[meeting]] if sure[meeting].any() else meeting
        row = int(meeting[_choose(values[meeting], index)])
        # A wish about a parameter may rule out the whole front, so its own front counts too.
        among = np.union1d(np.flatnonzero(front_rows(values, sure)), meeting[undominated(values[meeting])])
        rows = [row, *_neighbours(values, row, among)]
        simulated, *neighbours = simulated_choices(analysis, history, [designs[i] for i in rows])
    elif designs:
        closest = np.flatnonzero(shortfall == shortfall.min())
        (nearest,) = simulated_choices(analysis, history, [designs[closest[_choose(values[closest], index)]]])
    predicted = None
    if has_models(history):
        also = [choice.params for choice in (simulated, nearest) if choice]
        params = analysis.consult(history, lambda ensemble: _best_predicted(ensemble, wishes, index, also))
        predicted = None if params is None else predicted_choices(analysis, history, [params])[0]
    return Pick(simulated, predicted, nearest, neighbours)
