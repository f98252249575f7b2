"""What becomes of earlier results when a config's cases, scatter, uncertain inputs or seeds are edited."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from pesmoc_dist.journal.edits import Finding, Names, Record, implied_setting, recorded_params, records_of
from pesmoc_dist.journal.file import Event
from pesmoc_dist.problem import Problem
from pesmoc_dist.problem.errors import listed
from pesmoc_dist.problem.records import CASE


def has_other_cases(opened: Event, problem: Problem) -> bool:
    """Their order makes no difference."""
    return _unordered(opened["config"].get("cases")) != _unordered(
        problem.conditions.to_config().get("cases")
    )


def _unordered(cases: Any) -> set[Any]:
    if isinstance(cases, dict):
        return {(name, value) for name, listed in cases.items() for value in listed}
    return {frozenset(case.items()) for case in cases or ()}


def has_other_over(opened: Event, objective: str, problem: Problem) -> bool:
    """Whether the cases counted otherwise for this objective at that `open` event."""
    now = {output.name: output.objective_config() for output in problem.objectives}
    then = opened["config"].get("objectives", {})
    return bool(then.get(objective, {}).get("over") != now.get(objective, {}).get("over"))


def changed_settings(problem: Problem, events: list[Event], names: Names) -> Iterator[Finding]:
    """What the results from before such an edit count for."""
    other_cases: dict[int, bool] = {}  # by `open` event, since the cases may be many
    for record in records_of(events):
        task = record.task_now(names, problem)
        if not record.outputs or record.task and not task:
            continue
        if id(record.opened) not in other_cases:
            other_cases[id(record.opened)] = has_other_cases(record.opened, problem)
        said = [*_of_scatter(record, problem), *(_of_task(record, task, problem) if task else ())]
        given = {output.name for output in problem.measured if output.name in record.outputs}
        if given - problem.shared_outputs:
            said += _of_setting(record, problem, other_cases=other_cases[id(record.opened)])
        yield from ((text, record.trial) for text in said)


def _of_scatter(record: Record, problem: Problem) -> Iterator[str]:
    then = record.opened["config"]["parameters"]
    if added := [name for name in problem.conditions.scatter if "scatter" not in then.get(name, {})]:
        yield f"there is scatter in {listed(added)}, and earlier results are of parts built exactly as drawn"


def _of_task(record: Record, task: str, problem: Problem) -> Iterator[str]:
    then, seed = record.tasks.get(record.task or "", {}), problem.tasks[task].seed
    if seed and not then.get("seed"):
        yield f"task {task} is random, and each of its earlier results counts as one draw"
    if then.get("seed") and not seed:
        yield f"task {task} has no seed, and its earlier results count as repeats, with their noise"
    had_setting = any(each.name in record.event["params"] for each in problem.conditions.inputs)
    if task in problem.shared_tasks and then.get("per_case", True) and had_setting:
        yield f"task {task} runs once for a design, and each of its earlier results counts in every setting"


def _of_setting(record: Record, problem: Problem, *, other_cases: bool) -> Iterator[str]:
    conditions, then = problem.conditions, record.event["params"]
    if not conditions.inputs:
        return
    params = recorded_params(record, None, problem)
    if lacking := [each.name for each in conditions.inputs if each.name not in params]:
        yield f"results without a value for {listed(lacking)} only inform the models, and settle no design"
        return
    implied = implied_setting(record, problem)
    for name in (each.name for each in conditions.inputs if each.name not in then):
        if name in implied:
            origin = "a constant of their task" if record.event["event"] == "start" else "a column of theirs"
            yield f"earlier results count at the value of {name} that was {origin}"
        elif name != CASE:
            yield f"earlier results count at {name} = {params[name]}, as its `was` says"
    if chosen := [
        each.name for each in conditions.inputs if each.name in record.opened["config"]["parameters"]
    ]:
        yield f"the search no longer chooses {listed(chosen)}, and earlier results count at their values"
    if other_cases and conditions.number_of(params) is None:
        yield "results that are in none of the cases only inform the models"
    elif other_cases and "cases" in record.opened["config"]:
        yield "the cases have changed, and earlier results count in those that remain"
