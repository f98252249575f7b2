"""The evaluated front, with the models' word on how sure each row is."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pesmoc_dist.history.evaluations import History
from pesmoc_dist.history.front import TRIAL, evaluated_front
from pesmoc_dist.history.stand_ins import without_stand_ins
from pesmoc_dist.problem import Problem

if TYPE_CHECKING:
    from pesmoc_dist.search.engine import Search


def limits_are_noisy(problem: Problem) -> bool:
    """Whether a design may meet a limit by the luck of its readings."""
    noisy = {output.name for output in problem.measured if not output.noise.exact}
    limited = (output for output in problem.outputs if output.constraint)
    return any(noisy.intersection(o.parts) for o in limited)


def has_models(history: History) -> bool:
    """Whether every measured output has a sound reading."""
    fine = (e for e in without_stand_ins(history) if e.status != "withdrawn" and e.fidelity is None)
    measured = {name for evaluation in fine for name in evaluation.values}
    return len(measured) == len(history.problem.measured)


def assessed_front(search: Search, history: History) -> pd.DataFrame:
    """`evaluated_front`, with `p_feasible` after the outputs if a limit is noisy."""
    front = evaluated_front(history)
    if limits_are_noisy(history.problem):
        chances = np.full(len(front), np.nan)
        if len(front) and has_models(history):
            designs = pd.DataFrame([history.evaluations[id].params for id in front[TRIAL]], dtype=object)
            chances = search.predict(history, designs)["p_feasible"].to_numpy()
        front.insert(list(front.columns).index(TRIAL), "p_feasible", chances)
    return front
