"""How much work an explanation may do. Times are reckoned from sizes, so the answer is the same anywhere."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pesmoc_dist.analysis.explain.loosening import CHILDREN
from pesmoc_dist.model.conditions import Cases
from pesmoc_dist.model.data import TrainingData
from pesmoc_dist.model.parts import parts_of

# In seconds: what the indices are given, and what they may take for the least number of trials.
FULL, BRIEF = (6.0, 60.0), (0.35, 5.0)
SEARCH = 30.0
# The figures of `IndexEffort` and `SearchEffort` to choose from, the greatest first.
SIZES = [*((10, 4, 2**power) for power in range(12, 6, -1)), (8, 2, 128), (8, 2, 64), (5, 2, 64), (5, 2, 32)]
SEARCHES = [(10, 4), (10, 2), (6, 2), (6, 1), (4, 1)]
FEWEST_LIMITS = 3  # that are loosened before any effort goes to more draws or places
CALLS = 12  # of the drawn functions, in one search by SLSQP


class IndexEffort(NamedTuple):
    outputs: list[int]
    experiments: int
    draws: int  # for each of those
    size: int


class SearchEffort(NamedTuple):
    draws: int
    places: int
    generations: int
    limits: int


def _seconds(data: TrainingData, outputs: Sequence[int]) -> float:
    """For a drawn value of these outputs at one trial."""
    needed = {p for o in outputs for p in data.measured_for(o)}
    readings = [sum(len(each.data.leading().y) for each in data.series[p]) for p in needed]
    return 5e-8 * len(outputs) + sum(1.5e-10 * (256 + n) * (data.trial_space.dim + 12) for n in readings)


def index_effort(data: TrainingData, outputs: list[int], seconds: tuple[float, float]) -> IndexEffort:
    """If even the least is too much for all the outputs, the last ones are left out."""
    trials = 2 * (len(data.trial_space.names) + 2)  # for each pair, in both regions
    while len(outputs) > 1 and np.prod(SIZES[-1]) * trials * _seconds(data, outputs) > seconds[1]:
        outputs = outputs[:-1]
    affordable = seconds[0] / trials / (_seconds(data, outputs) + 2e-9 * data.trial_space.dim)
    return IndexEffort(outputs, *next((each for each in SIZES if np.prod(each) <= affordable), SIZES[-1]))


def search_effort(data: TrainingData, cases: Sequence[Cases]) -> SearchEffort:
    parts = parts_of(data.trial_space.conditions)
    stencil, built = (0, 0) if parts is None else (len(parts.stencil), len(parts.deviations))
    design = sum(
        len(own.numbers) * (_seconds(data, [o]) * (1 + stencil) + 1e-8 * built) for o, own in enumerate(cases)
    )
    overhead = 2e-4 * len(cases) * (3 if parts else 1) + 2e-5 * data.space.dim + 3e-9 * data.space.dim**3
    free, several = int(data.space.continuous.sum()), data.objectives > 1
    generations, polishes = (3, 1) if free == data.space.dim else (15, 2 * (free > 0))
    search = polishes * CALLS * (overhead + (free + 1) * design) + generations * CHILDREN * design

    def effort(draws: int, places: int) -> SearchEffort:
        """Each aim takes one search, and two more for each limit that is loosened."""
        searches = SEARCH / (search * draws * data.objectives * (1 + places * several))
        return SearchEffort(draws, places * several, generations, int((searches - 1) / 2))

    efforts, wanted = [effort(*each) for each in SEARCHES], min(len(data.constrained), FEWEST_LIMITS)
    least = efforts[-1]._replace(limits=max(efforts[-1].limits, 1))
    return next((each for each in efforts if each.limits >= wanted), least)
