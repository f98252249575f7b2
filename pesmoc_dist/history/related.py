"""The rows of a related study, seen as results of this problem. They never enter the run's own history."""

from __future__ import annotations

import zlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from pesmoc_dist.history.evaluations import History, RelatedRow
from pesmoc_dist.history.readings import Source
from pesmoc_dist.problem import Problem, ProblemError
from pesmoc_dist.problem.errors import shown
from pesmoc_dist.problem.records import LEARNT
from pesmoc_dist.problem.space.parameters import Numeric

MARK = "related: "
MOST_FILLINGS = 50
FARTHEST = 0.5  # beyond a bound, as a share of the range; results further out would only distort a fit


def related_source(name: str) -> str:
    """Its name among the models' sources, which no task is likely to have."""
    return MARK + name


def is_related(source: Source) -> bool:
    return str(source).startswith(MARK)


def lacking_parameters(rows: list[RelatedRow], problem: Problem) -> list[str]:
    """Those that no row has."""
    given = {name for row in rows for name in row["params"]}
    return [name for name in problem.space.names if name not in given]


def _fillings(given: Mapping[str, Any], lacking: list[str], problem: Problem) -> Iterator[dict[str, Any]]:
    """Values at random, which are always the same for one design."""
    rng = np.random.default_rng(zlib.crc32(repr([given.get(name) for name in problem.space.names]).encode()))
    parameters = [p for p in problem.space.parameters if p.name in lacking]
    for _ in range(MOST_FILLINGS):
        yield {p.name: p.decode(p.spread(rng.random(1))).tolist()[0] for p in parameters}


def as_design(params: Mapping[str, Any], lacking: list[str], problem: Problem) -> dict[str, Any]:
    """Those of a row's inputs that the problem has. ProblemError says why they are no design of it.

    The parameters that the study is `lacking` get values at random. Its model then finds that they have no
    effect, and leaves them to the run's own results. With one value for all, it would know nothing elsewhere.
    """
    space = problem.trial_space
    given = {name: params[name] for name in space.names if name in params}
    filling: dict[str, Any] = {}
    for filling in _fillings(given, lacking, problem) if lacking else ():
        with suppress(ProblemError):  # one that decides whether another is absent must agree with the row
            if None not in map(space.coerce(filling | given, whole=False).get, given):
                break
    design = space.coerce(filling | given, whole=False)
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
        with suppress(ProblemError):  # the config was edited since they were taken
            history.add(as_design(row["params"], lacking, problem), row["outputs"], id=id)
    return history
