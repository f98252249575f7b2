"""`--set-aside`: withdrawing what an earlier version of a task gave, and what was built on that."""

from __future__ import annotations

import logging

from pesmoc_dist.history.evaluations import Evaluation
from pesmoc_dist.journal.file import Event
from pesmoc_dist.journal.task_changes import task_changes
from pesmoc_dist.journal.view import RunView
from pesmoc_dist.problem.wording import counted, trials

log = logging.getLogger("pesmoc_dist")


def withdrawal(id: int) -> Event:
    return {"event": "withdraw", "trial": id, "aside": True}


def setting_aside(run: RunView, task: str) -> list[Event]:
    """The events for it. The run's own `open` event has been written."""
    problem, boundary = run.problem, _first_to_keep(run, task)
    affected = {name for name in problem.tasks if name == task or task in problem.upstream(name)}
    fine = {
        o for name in affected if not problem.tasks[name].approximates for o in problem.tasks[name].outputs
    }
    key = run.history.key

    def is_affected(evaluation: Evaluation) -> bool:
        own = evaluation.task or evaluation.source
        return own in affected if own else not fine.isdisjoint(evaluation.values or fine)

    live = [e for e in run.history if e.status != "withdrawn" and is_affected(e)]
    made_before = {key(e.params) for e in live if e.id < boundary and e.task == task}
    old = [e for e in live if e.id < boundary or e.task and e.task != task and key(e.params) in made_before]
    ended = [e.id for e in old if e.status != "running"]
    if ended:
        log.warning(
            "Set aside for task %s: %s (%s). They stay in evaluations.csv as withdrawn, "
            "and are no longer charged.",
            *(task, counted(len(ended), "result"), trials(ended)),
        )
    else:
        log.warning("Task %s has no earlier result to set aside.", task)
    running = [e.id for e in old if e.status == "running"]
    return [
        *map(withdrawal, ended),
        {"event": "set_aside", "task": task, "trials": ended, "running": running},
    ]


def _first_to_keep(run: RunView, task: str) -> int:
    """The first trial since the task's last change. Without a change that shows, all results so far go.

    But a job that is started again with the same flags must keep what it has made since.
    """
    changes = task_changes(run.events, {e.id: e.task for e in run.history})
    if own := [change.first_trial for change in changes if change.task == task]:
        return own[-1]
    runs = [i for i, event in enumerate(run.events) if event["event"] == "open" and event["command"] == "run"]
    previous = run.events[runs[-2] :] if len(runs) > 1 else []
    repeated = any(event["event"] == "set_aside" and event["task"] == task for event in previous)
    return 0 if repeated else run.history.next_id
