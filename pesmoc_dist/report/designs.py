"""Every design that the page can show, simulated or predicted, and what kind of design it is."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Literal

import pandas as pd

from pesmoc_dist.history.designs import Design, designs_of
from pesmoc_dist.history.drawn import DrawnDesign, drawn_designs
from pesmoc_dist.history.evaluations import DesignKey, Evaluation, History
from pesmoc_dist.history.front import TRIAL, feasible_designs, in_doubt, is_sure
from pesmoc_dist.history.readings import FINE
from pesmoc_dist.history.stand_ins import StandIn, without_stand_ins
from pesmoc_dist.problem import Problem
from pesmoc_dist.problem.columns import RELIABILITY

# assets/plots.js gives each its mark, and assets/card.js its sentence.
Kind = Literal[
    "front",
    "doubtful",
    "feasible",
    "unsure",
    "infeasible",
    "partial",
    "outside",
    "failed",
    "stand_in",
    "predicted",
]
FEASIBLE: tuple[Kind, ...] = ("front", "doubtful", "feasible")


@dataclass
class Row:
    """One design as drawn. Values are in the user's units."""

    params: dict[str, Any]
    outputs: dict[str, float]  # fine results and formulas, without stand-ins; or the models' estimates
    kind: Kind
    evaluations: list[Evaluation] = field(default_factory=list)
    trial: int | None = None  # the number by which it is known, as in front.csv
    on_front: bool = False
    failed: bool = False  # whether a task failed on it through its own fault
    chance: float | None = None  # of being feasible, where the model was asked
    sd: dict[str, float] = field(default_factory=dict)  # of a prediction or an estimate
    reliability: float | None = None  # the share of good parts, if they differ
    trials: int | None = None  # behind its values, if those are estimates
    settings: list[Design] = field(default_factory=list)  # its readings in each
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


def _robust_kind(design: DrawnDesign, problem: Problem) -> Kind:
    """Before the models are heard. No reading in one setting makes it feasible."""
    if design.has_failed(problem):
        return "failed"
    if not problem.space.contains(design.params):
        return "outside"
    return "partial" if design.unmeasured(problem) else "unsure"


def _row(drawn: DrawnDesign, evaluations: list[Evaluation], problem: Problem) -> Row:
    fine = [evaluation for evaluation in evaluations if evaluation.values and evaluation.source is FINE]
    if problem.robust:
        values = {name: drawn.params[name] for name in problem.output_names if name in drawn.params}
        row = Row(drawn.params, values, _robust_kind(drawn, problem))
    else:
        (design,) = drawn.settings
        coarse = {source: values for source, values in design.values_by.items() if source is not None}
        row = Row(design.params, design.values, _kind(design, problem), coarse=coarse)
    row.evaluations, row.trial, row.settings = evaluations, (fine or evaluations)[-1].id, drawn.settings
    row.failed = any(each.failed for each in drawn.settings)
    return row


def _take_estimates(rows: dict[DesignKey, Row], history: History) -> None:
    """They take the place of the readings, and only they can make a design feasible."""
    feasible = {history.drawn_key(design.params): design for design in feasible_designs(history)}
    for each in rows.values():
        each.kind = "unsure" if each.kind == "feasible" else each.kind
    for estimate in history.estimates or ():
        key = history.drawn_key(history.evaluations[estimate.trial].params)
        if (row := rows.get(key)) is None or row.kind not in ("unsure", "infeasible") and key not in feasible:
            continue
        row.outputs, row.sd, row.chance = estimate.values, estimate.sd, estimate.p_feasible
        row.reliability, row.trials, row.trial = estimate.reliability, estimate.trials, estimate.trial
        if key in feasible:
            row.kind = "feasible" if is_sure(feasible[key], history.problem) else "unsure"
        else:
            row.kind = "infeasible"


def _finished(history: History) -> dict[DesignKey, list[Evaluation]]:
    """By design. A part that `verify` built is none, and nor does a trial with other constants count."""
    finished: dict[DesignKey, list[Evaluation]] = {}
    for evaluation in history:
        if evaluation.status in ("done", "failed") and not evaluation.constants:
            finished.setdefault(history.drawn_key(evaluation.params), []).append(evaluation)
    scatter = history.problem.conditions.scatter
    return {key: own for key, own in finished.items() if not scatter or any(e.move != "verify" for e in own)}


def simulated_rows(history: History, front: pd.DataFrame, stand_ins: list[StandIn]) -> list[Row]:
    """A row for each design that has a finished evaluation."""
    problem = history.problem
    designs = drawn_designs(designs_of(without_stand_ins(history, stand_ins)), problem)
    rows = {
        key: _row(designs[key], own, problem) for key, own in _finished(history).items() if key in designs
    }
    if history.estimates is not None:
        _take_estimates(rows, history)

    def row_with(trial: int) -> Row | None:
        return rows.get(history.drawn_key(history.evaluations[trial].params))

    for stand_in in stand_ins:
        for row in filter(None, map(row_with, stand_in.trials)):
            row.stand_ins[stand_in.output] = stand_in.value
            row.kind = "stand_in" if row.kind == "failed" else row.kind
    chances = front.get("p_feasible", [None] * len(front))
    for trial, chance, doubtful in zip(front[TRIAL], chances, in_doubt(front, problem), strict=True):
        if found := row_with(trial):
            found.on_front, found.chance, found.trial = True, chance, trial
            if found.kind == "feasible" or found.kind == "unsure" and found.trials:
                found.kind = "doubtful" if doubtful else "front"
    return list(rows.values())


def predicted_rows(problem: Problem, recommended: pd.DataFrame) -> list[Row]:
    """A row for each design of the recommendation."""
    rows = []
    for record in recommended.to_dict("records"):
        params = {name: None if pd.isna(record[name]) else record[name] for name in problem.space.names}
        outputs = {name: float(record[name]) for name in problem.output_names}
        sd = {name: float(record.get(f"{name}_sd", 0.0)) for name in problem.output_names}
        believed = {"chance": record["p_feasible"], "reliability": record.get(RELIABILITY)}
        rows.append(Row(problem.space.coerce(params), outputs, "predicted", sd=sd, **believed))
    return rows
