"""Every design that the page can show, simulated or predicted, and what kind of design it is."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Literal

import pandas as pd

from pesmoc_dist.history.designs import Design, designs_of
from pesmoc_dist.history.evaluations import DesignKey, Evaluation, History
from pesmoc_dist.history.front import TRIAL, in_doubt
from pesmoc_dist.history.readings import FINE
from pesmoc_dist.history.stand_ins import StandIn, without_stand_ins
from pesmoc_dist.problem import Problem

# assets/plots.js gives each its mark, and assets/card.js its sentence.
Kind = Literal[
    "front", "doubtful", "feasible", "infeasible", "partial", "outside", "failed", "stand_in", "predicted"
]
FEASIBLE: tuple[Kind, ...] = ("front", "doubtful", "feasible")


@dataclass
class Row:
    """One design. Values are in the user's units."""

    params: dict[str, Any]
    outputs: dict[str, float]  # fine results and formulas, without stand-ins; or the model's medians
    kind: Kind
    evaluations: list[Evaluation] = field(default_factory=list)
    trial: int | None = None  # the number by which it is known, as in front.csv
    on_front: bool = False
    failed: bool = False  # whether a task failed on it through its own fault
    chance: float | None = None  # of being feasible, where the model was asked
    sd: dict[str, float] = field(default_factory=dict)  # of a prediction
    stand_ins: dict[str, float] = field(default_factory=dict)
    coarse: dict[str, dict[str, float]] = field(default_factory=dict)  # by approximating task


def _kind(design: Design, problem: Problem) -> Kind:
    complete = design.complete(problem)
    if not complete and design.given_up(problem):
        return "failed"
    if not design.within_limits(problem):
        return "infeasible"
    if not problem.space.contains(design.params):
        return "outside"
    return "feasible" if complete else "partial"


def _row(design: Design, evaluations: list[Evaluation], problem: Problem) -> Row:
    fine = [evaluation for evaluation in evaluations if evaluation.values and evaluation.source is FINE]
    return Row(
        design.params,
        design.values,
        _kind(design, problem),
        evaluations,
        trial=(fine or evaluations)[-1].id,
        failed=bool(design.failed),
        coarse={source: values for source, values in design.values_by.items() if source is not None},
    )


def simulated_rows(history: History, front: pd.DataFrame, stand_ins: list[StandIn]) -> list[Row]:
    """A row for each design that has a finished evaluation."""
    problem = history.problem
    finished: dict[DesignKey, list[Evaluation]] = {}
    for evaluation in history:
        if evaluation.status in ("done", "failed"):
            finished.setdefault(history.key(evaluation.params), []).append(evaluation)
    designs = designs_of(without_stand_ins(history, stand_ins))
    rows = {key: _row(designs[key], evaluations, problem) for key, evaluations in finished.items()}

    def row_with(trial: int) -> Row:
        return rows[history.key(history.evaluations[trial].params)]

    for stand_in in stand_ins:
        for row in map(row_with, stand_in.trials):
            row.stand_ins[stand_in.output] = stand_in.value
            row.kind = "stand_in" if row.kind == "failed" else row.kind
    chances = front.get("p_feasible", [None] * len(front))
    for trial, chance, doubtful in zip(front[TRIAL], chances, in_doubt(front, problem), strict=True):
        row = row_with(trial)
        row.on_front, row.chance, row.trial = True, chance, trial
        if row.kind == "feasible":
            row.kind = "doubtful" if doubtful else "front"
    return list(rows.values())


def predicted_rows(problem: Problem, recommended: pd.DataFrame) -> list[Row]:
    """A row for each design of the recommendation."""
    rows = []
    for record in recommended.to_dict("records"):
        params = {name: None if pd.isna(record[name]) else record[name] for name in problem.space.names}
        outputs = {name: float(record[name]) for name in problem.output_names}
        sd = {name: float(record.get(f"{name}_sd", 0.0)) for name in problem.output_names}
        rows.append(
            Row(problem.space.coerce(params), outputs, "predicted", chance=record["p_feasible"], sd=sd)
        )
    return rows
