"""What the front's designs have in common, and which parameters move along it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.stats import spearmanr

from pesmoc_dist.numerics import Array
from pesmoc_dist.numerics.pareto import Front
from pesmoc_dist.problem import Problem
from pesmoc_dist.problem.space.catalogue import Catalogue
from pesmoc_dist.problem.space.parameters import Numeric, Parameter

MOST = 0.8  # the share of the designs that speaks for the front
AT_BOUND, NARROW, STILL = 0.01, 0.05, 0.005  # shares of a parameter's range
CARRIES = 0.2  # of the front's extent in an objective
STEADY = 0.7  # a rank correlation
FEWEST_DESIGNS = 5
STAYS, MOVES, VARIES, ABSENT = "stays", "moves", "varies", "absent"
INDIFFERENT, RULED, UNCLEAR = "indifferent", "ruled", "unclear"


class Trait(NamedTuple):
    role: str
    values: list[Any]  # of most designs: one, the ends of a range, or choices
    bound: str | None = None  # low or high, if it stays there
    along: dict[str, float] = {}  # if it moves: its rank correlation with each objective that it follows
    column: str | None = None  # of a catalogue that moves: the one to which `values` and `along` belong
    present: float = 1.0  # the share of the designs that have it; the rest is about those
    elsewhere: float = 0.0  # if it stays: the share of them in which it does not


class Influence(NamedTuple):
    """What the indices say of a parameter."""

    verdict: str | None  # None if it matters; else `INDIFFERENT`, `RULED` or `UNCLEAR`
    slopes: Array  # (K,) how much each objective would change over its whole range, as it does near the front


def _along(problem: Problem, values: Array, objectives: Array) -> dict[str, float]:
    if len(values) < FEWEST_DESIGNS:
        return {}
    pairs = zip(problem.objectives, objectives.T, strict=True)
    found = {o.name: o.sign * float(spearmanr(values, own).statistic) for o, own in pairs if np.ptp(own) > 0}
    return {name: each for name, each in found.items() if abs(each) >= STEADY}


def _of_number(problem: Problem, parameter: Numeric, places: Array, values: Array, slopes: Array) -> Trait:
    low, middle, high = np.quantile(places, [(1 - MOST) / 2, 0.5, (1 + MOST) / 2], method="nearest")

    def decoded(*shares: float) -> list[Any]:
        found = parameter.decode(np.array(shares)[:, None]).tolist()
        return list(map(int, found)) if parameter.integer else found

    # A wide range can make a large change look small.
    carries = high - low > STILL and (slopes * (high - low) > CARRIES * np.ptp(values, axis=0)).any()
    along = _along(problem, places, values) if high > low else {}
    if high - low > NARROW or (carries and along):
        return Trait(MOVES if along else VARIES, decoded(places.min(), places.max()), along=along)
    ends = {
        "low": 0.0,
        "high": 1.0 if parameter.size is None else parameter.at(np.array([parameter.size - 1]))[0, 0],
    }
    bound = next((name for name, end in ends.items() if abs(middle - end) <= AT_BOUND), None)
    return Trait(STAYS, decoded(middle), bound, elsewhere=float((np.abs(places - middle) > NARROW).mean()))


def _of_choice(chosen: list[Any]) -> Trait:
    """`chosen` follow the first objective. They move along the front if each holds one stretch of it."""
    ((commonest, count),), kinds = Counter(chosen).most_common(1), list(dict.fromkeys(chosen))
    if count >= (1 + MOST) / 2 * len(chosen):
        return Trait(STAYS, [commonest], elsewhere=1 - count / len(chosen))
    in_turn = len(chosen) >= FEWEST_DESIGNS and len(list(groupby(chosen))) <= len(kinds) + len(chosen) // 20
    return Trait(MOVES if in_turn else VARIES, kinds)


def _by_column(problem: Problem, catalogue: Catalogue, rows: NDArray[Any], values: Array) -> Trait | None:
    """The column of numbers that follows the objectives most closely, if any does."""
    found = []
    for name in (
        name for name, term in catalogue.terms().items() if name != catalogue.name and not term.text
    ):
        cells = catalogue.column(name, rows).astype(float)
        if np.ptp(cells) > 0 and (along := _along(problem, cells, values)):
            found.append(Trait(MOVES, [float(cells.min()), float(cells.max())], along=along, column=name))
    return max(found, key=lambda each: max(map(abs, each.along.values())), default=None)


def _trait(problem: Problem, parameter: Parameter, front: Front, influence: Influence) -> Trait:
    space = problem.space
    present = ~space.table(front.x).absent(parameter.name)
    if not present.any():
        return Trait(ABSENT, [], present=0.0)
    block, values = front.x[present, space.columns[parameter.name]], front.values[present]
    if isinstance(parameter, Numeric):
        found = _of_number(problem, parameter, block[:, 0], values, influence.slopes)
    else:
        found = _of_choice(parameter.decode(block)[values[:, 0].argsort(kind="stable")].tolist())
        if isinstance(parameter, Catalogue) and found.role != STAYS and influence.verdict is None:
            found = _by_column(problem, parameter, parameter.decode(block), values) or found
    found = found if influence.verdict is None else Trait(influence.verdict, found.values)
    return found._replace(present=float(present.mean()))


def traits(problem: Problem, front: Front, influences: Mapping[str, Influence]) -> dict[str, Trait]:
    return {p.name: _trait(problem, p, front, influences[p.name]) for p in problem.space.parameters}
