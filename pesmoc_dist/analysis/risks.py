"""What to know of a design before building it: its margins, and what lies close to it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pesmoc_dist.analysis.pick import Choice, Wishes
from pesmoc_dist.history.evaluations import History
from pesmoc_dist.history.stand_ins import without_stand_ins
from pesmoc_dist.model.parts import parts_of
from pesmoc_dist.problem import Problem
from pesmoc_dist.problem.errors import listed
from pesmoc_dist.problem.space.parameters import Numeric
from pesmoc_dist.problem.wording import number, trials

AT_A_BOUND = 1e-3  # share of a parameter's range
CLOSE = 0.1  # root mean square, over the parameters, of the distance as a share of each one's range


class Margin(NamedTuple):
    output: str
    kind: str  # min or max
    limit: float
    room: float  # in the output's units; negative where the limit is broken


def margins(problem: Problem, choice: Choice) -> list[Margin]:
    """Of the limits that apply to the values shown."""
    return [
        Margin(o.name, kind, limit, (choice.values[o.name] - limit) * (1 if kind == "min" else -1))
        for o in problem.outputs
        for kind, limit in o.thresholds.items()
        if o.name in choice.values and problem.shows_its_margin(o)
    ]


def _bounds_reached(problem: Problem, params: dict[str, Any]) -> list[str]:
    reached = []
    for parameter in problem.space.parameters:
        if isinstance(parameter, Numeric) and (value := params[parameter.name]) is not None:
            place = parameter.encode([parameter.low, value, parameter.high])[:, 0]
            for side, bound, end in (("lower", parameter.low, place[0]), ("upper", parameter.high, place[2])):
                if abs(place[1] - end) <= AT_A_BOUND:
                    reached.append(f"{parameter.name} ({side}, {bound:g})")
    return reached


def _of_failures(history: History, choice: Choice) -> Iterator[str]:
    space = history.problem.space
    failed = [
        e for e in without_stand_ins(history) if e.status == "failed" and not (e.blameless or e.constants)
    ]
    if not failed:
        return
    offsets = space.encode_all([e.params for e in failed]) - space.encode(choice.params)
    distances = np.linalg.norm(offsets, axis=1)
    close = np.flatnonzero(distances <= CLOSE * math.sqrt(len(space.names)))
    if near := [failed[i].id for i in close[distances[close].argsort()]]:
        yield f"It lies close to {trials(near)}, which failed."
    if choice.reliability is not None:
        yield (
            "Trials have failed, and the models know only roughly where failures begin. "
            "So more built parts may fail than its reliability says."
        )


def _beyond_the_parts(wishes: Wishes, choice: Choice) -> list[str]:
    """A wish may be met only because the models build too few parts for one to break."""
    if choice.reliability is None or (parts := parts_of(wishes.problem.conditions)) is None:
        return []
    count = len(parts.deviations)
    resolved = replace(choice, reliability=min(choice.reliability, 1 - 1 / count))
    return [
        f"The models build only {count:,} parts, which are too few to show {text}."
        for text in wishes.broken(resolved)
        if text not in wishes.broken(choice)
    ]


def risks(history: History, choice: Choice, wishes: Wishes) -> list[str]:
    """A sentence for each."""
    problem, sentences = history.problem, []
    if choice.p_feasible is not None and choice.p_feasible < problem.method.confidence:
        chance = number(round(choice.p_feasible, 2))
        why = "by the models" if problem.robust else "with the noise"
        sentences.append(f"It is in doubt: {why}, the chance that it truly meets the limits is {chance}.")
    sentences += _of_failures(history, choice)
    if reached := _bounds_reached(problem, choice.params):
        sentences.append(f"It lies at a bound of {listed(reached)}. A wider range may hold better designs.")
    return sentences + _beyond_the_parts(wishes, choice)
