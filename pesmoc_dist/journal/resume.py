"""Which changes to a config a run can go on from, and moving a run aside when it cannot."""

from __future__ import annotations

import contextlib
import itertools
import shutil
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pesmoc_dist.journal.edits import Record, misreadings, recorded_params, without_seeds, worded
from pesmoc_dist.journal.file import JOURNAL, TORN, Event
from pesmoc_dist.journal.stored_config import stored_problem
from pesmoc_dist.problem import Problem, ProblemError

RESULT_FILES = ("evaluations.csv", "front.csv", "recommended.csv", "report.html", "pick.json")
# The journal goes last, so that a move that is cut short leaves a run that can still be resumed.
RUN_FILES = ("trials", *RESULT_FILES, ".p_feasible.json", ".estimates.json", TORN, JOURNAL)


def goals(problem: Problem) -> dict[str, str]:
    return {output.name: output.goal for output in problem.objectives}


def trial_tasks(problem: Problem, events: list[Event]) -> dict[int, str | None]:
    """Each trial's task, by its present name; None if the run can do without it, and it was removed.

    A sole task may be renamed, as happens when a config for ask and tell is given a function. So a name
    that is gone stands for the latest sole task since.
    """
    tasks: dict[int, str | None] = {}
    heir = _sole({name: vars(task) for name, task in problem.tasks.items()})
    configs = [event["config"].get("tasks") or {} for event in events if event["event"] == "open"]
    latest = {name: task for config in configs for name, task in config.items()}
    for event in reversed(events):
        if event["event"] == "open":
            config = configs.pop()
            heir = heir if heir in problem.tasks else _sole(config)
        elif event["event"] == "start":
            name = event["task"]
            if name not in problem.tasks and (
                _is_auxiliary(configs[-1][name]) or _is_auxiliary(latest[name])
            ):
                name = None
            elif name not in problem.tasks and heir in problem.tasks:
                name = heir
            tasks[event["trial"]] = name
    return dict(reversed(tasks.items()))


def _is_auxiliary(task: Mapping[str, Any]) -> bool:
    return bool(task.get("approximates")) or not task.get("outputs")


def _sole(tasks: Mapping[str, Mapping[str, Any]]) -> str | None:
    """The only task that gives outputs. Beside a coarse one there is none: old trials might be of either."""
    measuring = [name for name, task in tasks.items() if task.get("outputs")]
    return measuring[0] if len(measuring) == 1 else None


def _section(name: str, record: Record) -> str:
    config = record.opened["config"]
    return next((key for key in ("parameters", "uncertain") if name in config.get(key, ())), "cases")


def _parameter_changes(problem: Problem, events: list[Event]) -> Iterator[str]:
    space, designs = problem.space, []
    for event in events:
        if event["event"] == "open":
            opened = event
        elif event["event"] in ("start", "add"):
            designs.append(Record(event, opened))
    recorded = {name: record for record in designs for name in without_seeds(record)}
    gone = (name for name in recorded if name not in problem.trial_space.names)
    changes = [f"{_section(name, recorded[name])}.{name} was removed" for name in gone]
    changes += [
        f"parameters.{p.name} was added (to go on, say with `was` which value it had so far)"
        for p in space.parameters
        if p.name not in designs[0].event["params"] and p.was is None and p.when is None
    ]
    yield from changes
    for record in [] if changes else designs:
        event = record.event
        try:
            with np.errstate(all="ignore"):
                encoded = space.encode(recorded_params(record, None, problem))
        except ProblemError as error:
            yield f"trial {event['trial']} does not fit the parameters any more ({str(error).rstrip('.')})"
            return
        if not np.isfinite(encoded).all():
            name = next(name for name in space.names if not np.isfinite(encoded[space.columns[name]]).all())
            yield f"parameters.{name} cannot express {event['params'].get(name)!r} of trial {event['trial']}"
            return


def _objective_changes(problem: Problem, before: dict[str, str], events: list[Event]) -> Iterator[str]:
    recorded = problem.curves.following_from(name for event in events for name in event.get("outputs", ()))
    kept = {*problem.output_names, *problem.formulas, *problem.curves.sections}
    yield from (f"objectives.{name} was removed" for name in before if name not in kept)
    for objective in problem.objectives:
        name = objective.name
        if name in before and before[name] != objective.goal:
            yield f"objectives.{name} changed from {before[name]} to {objective.goal}"
        elif name not in before and objective.formula is None and name not in recorded:
            yield f"objectives.{name} was added, and no trial has recorded it"


def _accepted_outputs(events: list[Event], tasks: Mapping[int, str | None]) -> dict[str | None, set[str]]:
    """Each task's recorded outputs, and those that it gained while a trial ran that was then adopted."""
    accepted: dict[str | None, set[str]] = {}
    for event in events:
        if event["event"] == "open":
            config = event["config"].get("tasks") or {}
        elif event["event"] == "finish" and event["status"] == "done":
            task = tasks[event["trial"]]
            then = config.get(task if task in config else _sole(config), {})
            accepted.setdefault(task, set()).update(event["outputs"], then.get("outputs") or ())
    return accepted


def _task_changes(problem: Problem, events: list[Event]) -> Iterator[str]:
    tasks = trial_tasks(problem, events)
    for name in dict.fromkeys(tasks.values()):
        if name is not None and name not in problem.tasks:
            yield f"tasks.{name} was removed (give that name to the task that made its trials)"
    accepted = _accepted_outputs(events, tasks).items()
    recorded = {task: problem.curves.following_from(names) for task, names in accepted}
    judged = {output.name for output in problem.outputs if output.objective or output.constraint}
    for task in problem.tasks.values():
        missing = (name for name in task.outputs if name not in recorded.get(task.name, task.outputs))
        yield from (
            f"output {name} was not recorded by the trials of {task.name}"
            for name in missing
            if name in judged
        )


def _new_misreadings(problem: Problem, events: list[Event], last: Event, folder: Path) -> list[str]:
    """Earlier releases let such edits pass. A run that went on after one must still open, with a caution."""
    found = set(misreadings(problem, events, trial_tasks(problem, events)))
    if found:
        with contextlib.suppress(ProblemError):
            before = stored_problem(last, folder)
            found -= set(misreadings(before, events, trial_tasks(before, events)))
    return worded(sorted(found))


def check_resumable(problem: Problem, events: list[Event], folder: Path) -> None:
    """Refuse, by name, a change that makes the recorded evaluations meaningless."""
    if not any(event["event"] in ("start", "add") for event in events):
        return
    last = next(event for event in reversed(events) if event["event"] == "open")
    changes = itertools.chain(
        _parameter_changes(problem, events),
        _objective_changes(problem, last["objectives"], events),
        _task_changes(problem, events),
    )
    if found := list(dict.fromkeys(changes)) or _new_misreadings(problem, events, last, folder):
        raise ProblemError(
            f"The run in {folder} cannot go on with this config: {'; '.join(found[:6])}. Undo the change, "
            "choose another folder with --out, or run with --fresh, which moves the old run aside. "
            "`pesmoc tell` can then take the rows of its evaluations.csv that still apply."
        )


def move_aside(folder: Path) -> Path | None:
    """Move a run's files to a new folder beside it. The user's own files there stay where they are."""
    present = [folder / name for name in RUN_FILES if (folder / name).exists()]
    if not present:
        return None
    folder = folder.resolve()
    stem = f"{folder.name}.old-{time.strftime('%Y%m%d-%H%M%S')}"
    names = itertools.chain([stem], (f"{stem}-{count}" for count in itertools.count(2)))
    aside = next(folder.parent / name for name in names if not (folder.parent / name).exists())
    aside.mkdir()
    for path in present:
        shutil.move(path, aside / path.name)
    return aside
