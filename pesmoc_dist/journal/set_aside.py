"""`--set-aside`: withdrawing what an earlier version of a task gave, and what was built on that."""

from __future__ import annotations

import logging
import shlex

from pesmoc_dist.history.evaluations import Evaluation
from pesmoc_dist.journal.file import Event
from pesmoc_dist.journal.task_changes import differences, task_changes
from pesmoc_dist.journal.view import RunView
from pesmoc_dist.problem import Problem, ProblemError
from pesmoc_dist.problem.errors import shown, suggestion
from pesmoc_dist.problem.wording import trials

log = logging.getLogger("pesmoc_dist")


def withdrawal(id: int) -> Event:
    return {"event": "withdraw", "trial": id, "aside": True}


def parse(given: str, problem: Problem) -> tuple[str, int | None]:
    """A task, and the first trial to keep if that is given too, as in `solve:40`."""
    task, _, first = given.rpartition(":")
    if given not in problem.tasks and task in problem.tasks and first.isdecimal():
        return task, int(first)
    if given not in problem.tasks:
        raise ProblemError(f"--set-aside: {shown(given)} is no task. {suggestion(given, problem.tasks)}")
    return given, None


def setting_aside(run: RunView, given: str) -> list[Event]:
    """The events for it. The run's own `open` event has been written."""
    task, first = parse(given, run.problem)
    boundary, spared = _to_keep(run, task) if first is None else (first, set())
    live = _resting_on(run, task)
    own = [e for e in live if e.task == task and e.id < boundary and e.id not in spared]
    key = run.history.drawn_key if task in run.problem.shared_tasks else run.history.key
    outdated = {key(e.params) for e in own}
    others = (e for e in live if e.task != task)
    old = [*own, *(e for e in others if e.id < boundary or e.task and key(e.params) in outdated)]
    ended, running = (
        sorted(e.id for e in old if (e.status == "running") == state) for state in (False, True)
    )
    _say(run, task, ended, kept=sorted({e.id for e in live if e.status == "done"} - set(ended)))
    return [
        *map(withdrawal, ended),
        {"event": "set_aside", "task": task, "trials": ended, "running": running},
    ]


def _resting_on(run: RunView, task: str) -> list[Evaluation]:
    """Its trials, those of the tasks after it, and earlier data of their outputs."""
    problem = run.problem
    tasks = {name: each for name, each in problem.tasks.items() if task in (name, *problem.upstream(name))}
    fine = {output for each in tasks.values() if not each.approximates for output in each.outputs}

    def rests_on_it(evaluation: Evaluation) -> bool:
        own = evaluation.task or evaluation.source
        return own in tasks if own else not fine.isdisjoint(evaluation.values or fine)

    return [e for e in run.history if e.status != "withdrawn" and rests_on_it(e)]


def _to_keep(run: RunView, task: str) -> tuple[int, set[int]]:
    """The first trial since the task's last change, and the earlier ones that are spared.

    Without a change that shows, all results so far go. But a job that is started again with the same flags
    must keep what it has made since.
    """
    changes = task_changes(run.events, {e.id: e.task for e in run.history})
    if firsts := [change.first_trial for change in changes if change.task == task]:
        return firsts[-1], _started_again_since(run, task)
    runs = [i for i, event in enumerate(run.events) if event["event"] == "open" and event["command"] == "run"]
    previous = run.events[runs[-2] :] if len(runs) > 1 else []
    repeated = any(event["event"] == "set_aside" and event["task"] == task for event in previous)
    return (0 if repeated else run.history.next_id), set()


def _started_again_since(run: RunView, task: str) -> set[int]:
    """Trials that have a number from before the last change, but were interrupted and ran after it."""
    now, again = run.of_kind("open")[-1], {event["trial"] for event in run.of_kind("retry", "attempt")}
    first, opened = {}, now
    for event in run.of_kind("open", "start"):
        opened = event if event["event"] == "open" else opened
        first[event.get("trial")] = opened
    return {
        id
        for id in again
        if differences(first[id], now, task) and not differences(run.began_under[id], now, task)
    }


def _say(run: RunView, task: str, ended: list[int], kept: list[int]) -> None:
    text = f"Nothing is set aside for task {task}."
    if ended:
        text = (
            f"Set aside for task {task}: {trials(ended)}. They stay in evaluations.csv as withdrawn, "
            "and are no longer charged. With the run's own folder under `related`, they inform the models."
        )
    if kept:
        text += (
            f" Its later results still count ({trials(kept)}). If they are out of date too, "
            f"as after an upgrade, give --set-aside {shlex.quote(f'{task}:{run.history.next_id}')}."
        )
    log.warning("%s", text)
