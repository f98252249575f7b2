"""The rows of a related study, seen as results of this problem. They never enter the run's own history."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from pesmoc_dist.history.evaluations import History, RelatedRow
from pesmoc_dist.problem import Problem, ProblemError
from pesmoc_dist.problem.errors import shown
from pesmoc_dist.problem.records import LEARNT
from pesmoc_dist.problem.space.parameters import Numeric

FARTHEST = 0.5  # beyond a bound, as a share of the range; results further out would only distort a fit


def related_source(name: str) -> str:
    """Its name among the models' sources, which no task is likely to have."""
    return f"related: {name}"


def lacking_parameters(rows: list[RelatedRow], problem: Problem) -> dict[str, Any]:
    """The parameters that no row has, with the value that stands for each: its `was`, or else its middle."""
    given = {name for row in rows for name in row["params"]}
    return {
        p.name: p.decode(p.spread(np.array([0.5]))).tolist()[0] if p.was is None else p.was
        for p in problem.space.parameters
        if p.name not in given
    }


def as_design(params: Mapping[str, Any], problem: Problem) -> dict[str, Any]:
    """Those of a row's inputs that the problem has. ProblemError says why they are no design of it."""
    space = problem.trial_space
    design = space.coerce({name: params[name] for name in space.names if name in params}, whole=False)
    for p in (p for p in problem.space.parameters if isinstance(p, Numeric) and design[p.name] is not None):
        if abs(p.encode([design[p.name]]).item() - 0.5) > 0.5 + FARTHEST:
            raise ProblemError(f"{p.name}: {shown(design[p.name])} lies far beyond its bounds")
    return design


def study_history(rows: list[RelatedRow], problem: Problem) -> History:
    """The rows that fit the problem, by their places in `rows`.

    Their noise is always learnt: an input that the study varied and this problem lacks acts like noise.
    """
    history = History(replace(problem, outputs=tuple(replace(o, noise=LEARNT) for o in problem.outputs)))
    lacking = lacking_parameters(rows, problem)
    for id, row in enumerate(rows):
        with suppress(ProblemError):  # the config was edited after the study had gone
            history.add(as_design(lacking | row["params"], problem), row["outputs"], id=id)
    return history
