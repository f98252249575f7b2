"""How much work an explanation may do. Times are reckoned from sizes, so the answer is the same anywhere."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pesmoc_dist.model.conditions import Cases
from pesmoc_dist.model.data import TrainingData
from pesmoc_dist.model.parts import parts_of

# In seconds: what the indices are given, and what they may take for the least number of trials.
FULL, BRIEF = (6.0, 60.0), (0.35, 5.0)
SEARCH = 30.0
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
    ladder = [(10, 4, 2**power) for power in range(12, 6, -1)] + [
        (8, 2, 128),
        (8, 2, 64),
        (5, 2, 64),
        (5, 2, 32),
    ]
    while len(outputs) > 1 and np.prod(ladder[-1]) * trials * _seconds(data, outputs) > seconds[1]:
        outputs = outputs[:-1]
    affordable = seconds[0] / trials / (_seconds(data, outputs) + 2e-9 * data.trial_space.dim)
    return IndexEffort(outputs, *next((each for each in ladder if np.prod(each) <= affordable), ladder[-1]))


def search_effort(data: TrainingData, cases: Sequence[Cases]) -> SearchEffort:
    parts = parts_of(data.trial_space.conditions)
    stencil, built = (0, 0) if parts is None else (len(parts.stencil), len(parts.deviations))
    design = sum(
        len(own.numbers) * (_seconds(data, [o]) * (1 + stencil) + 1e-8 * built) for o, own in enumerate(cases)
    )
    overhead = 2e-4 * len(cases) * (3 if parts else 1) + 2e-5 * data.space.dim + 3e-9 * data.space.dim**3
    free = int(data.space.continuous.sum())
    generations = 3 if free == data.space.dim else 15
    search = (
        CALLS * (free > 0) * (1 if free == data.space.dim else 2) * (overhead + (free + 1) * design)
        + generations * 16 * design
    )
    most = len(data.constrained) * 2

    def limits(draws: int, places: int) -> int:
        """That could be loosened, each with two searches for every aim."""
        return int(
            (SEARCH / (search * draws * data.objectives * (1 + places * (data.objectives > 1))) - 1) / 2
        )

    ladder = [(10, 4), (10, 2), (6, 2), (6, 1), (4, 1)]
    draws, places = next((each for each in ladder if limits(*each) >= min(most // 2, 3)), ladder[-1])
    return SearchEffort(draws, places * (data.objectives > 1), generations, max(limits(draws, places), 1))
