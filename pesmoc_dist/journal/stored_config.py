"""The config that each `open` event holds, and the problem that can be rebuilt from it."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from pesmoc_dist.journal.file import Event
from pesmoc_dist.journal.passwords import without_passwords
from pesmoc_dist.problem import Problem, ProblemError, Task

# What a task means to the search. Its other keys say how to run it, with code and files that may be gone.
TASK_MEANING = ("outputs", "cost", "after", "approximates", "per_case", "seed")


def stored_config(problem: Problem) -> dict[str, Any]:
    config = problem.to_dict()
    return config | {section: without_passwords(config[section]) for section in ("tasks", "tracking")}


def without_code(problem: Problem) -> Problem:
    """The problem with tasks that cannot be run, so that another process needs none of their modules."""
    tasks = {
        name: Task(name, **{key: getattr(task, key) for key in TASK_MEANING})
        for name, task in problem.tasks.items()
    }
    return replace(problem, tasks=tasks)


def stored_problem(opened: Event, folder: Path) -> Problem:
    """The problem of an `open` event of the run that is now in `folder`, with tasks that cannot be run."""
    config = {key: value for key, value in opened["config"].items() if key not in ("tasks", "tracking")}
    if tasks := opened["config"].get("tasks"):
        config["tasks"] = {
            name: {key: task[key] for key in TASK_MEANING if key in task} for name, task in tasks.items()
        }
    *nearer, last = places_of(opened, "base", folder) or [Path.cwd()]
    for base in nearer:
        try:
            return Problem.from_dict(config, base=base, to_read=True)
        except ProblemError:  # its catalogues are not there: the run folder was moved without its project
            continue
    return Problem.from_dict(config, base=last, to_read=True)


def places_of(opened: Event, key: str, folder: Path) -> list[Path]:
    """Where a folder that the event names may be now: moved along with the run folder, or where it was."""
    if key not in opened:
        return []
    then, now = former_folder(opened, folder), folder.resolve()
    moved = Path(os.path.normpath(now / os.path.relpath(opened[key], then)))
    return list(dict.fromkeys([moved, Path(opened[key])]))


def former_folder(opened: Event, folder: Path) -> Path:
    """Where the run folder was at this event."""
    if "folder" in opened:
        return Path(opened["folder"])
    # The first release noted only the working folder. The run folder was probably as far below it as now.
    now, cwd = folder.resolve(), Path(opened["cwd"])
    if now.is_relative_to(cwd):
        return now
    guesses = (cwd.joinpath(*now.parts[-depth:]) for depth in range(len(now.parts) - 1, 0, -1))
    return next((guess for guess in guesses if os.path.isdir(guess)), now)  # noqa: PTH112 - never raises
