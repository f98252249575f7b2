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


def lacking_parameters(rows: list[RelatedRow], problem: Problem) -> list[str]:
    """Those that no row has."""
    given = {name for row in rows for name in row["params"]}
    return [name for name in problem.space.names if name not in given]


def filled_in(rows: list[RelatedRow], problem: Problem) -> list[dict[str, Any]]:
    """The rows' inputs, with values at random for the parameters that they lack.

    The study's model then finds that those have no effect, and leaves them to the run's own results. With one
    value for all, it would know nothing away from that value.
    """
    lacking, rng = lacking_parameters(rows, problem), np.random.default_rng(0)
    drawn = {
        p.name: p.decode(p.spread(rng.random(len(rows)))).tolist()
        for p in problem.space.parameters
        if p.name in lacking or p.when
    }
    return [{name: drawn[name][i] for name in drawn} | row["params"] for i, row in enumerate(rows)]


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
    for id, (params, row) in enumerate(zip(filled_in(rows, problem), rows, strict=True)):
        with suppress(ProblemError):  # the config was edited after the study had gone
            history.add(as_design(params, problem), row["outputs"], id=id)
    return history
