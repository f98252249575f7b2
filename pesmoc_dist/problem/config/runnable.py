"""What a run needs beyond a valid config: a budget, something to run, and the files that it names."""

from __future__ import annotations

import glob
import os
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from pesmoc_dist.problem.errors import ProblemError, about, shown
from pesmoc_dist.problem.functions import locate_function
from pesmoc_dist.problem.records import Budget, Task

if TYPE_CHECKING:
    from pesmoc_dist.problem.problem import Problem


def check_budget(problem: Problem) -> None:
    budget = problem.budget
    if budget == Budget():
        raise ProblemError("budget: a run needs one. Add, for example, budget: {evaluations: 50}.")
    if problem.strategy == "random" and replace(budget, converged=None) == Budget():
        raise ProblemError("budget: random search cannot tell when it has converged. Add another limit.")
    cheapest = min(task.cost or 0.0 for task in problem.tasks.values())
    if budget.cost is not None and budget.cost < cheapest:
        raise ProblemError(
            f"budget.cost: {budget.cost:g} pays for no task. Raise it to at least {cheapest:g}."
        )


def check_task(task: Task, base: Path) -> None:
    if task.function is None and task.command is None and not task.steps:
        raise ProblemError(
            f"tasks.{task.name}: there is no function or command to run. Add one, "
            f'as in tasks: {{{task.name}: {{function: "sim.py:simulate"}}}}, or use ask and tell.'
        )
    _check_locale(task)
    for key in ("function", "read"):
        if isinstance(function := getattr(task, key), str):
            with about(f"tasks.{task.name}.{key}"):
                locate_function(function, base)
    for key in ("templates", "files", "links"):
        if missing := [
            path for path in getattr(task, key) if not _exists(path, base, template=key == "templates")
        ]:
            raise ProblemError(
                f"tasks.{task.name}.{key}: there is no file {shown(missing[0])} in {base}. "
                "Give its path relative to the config."
            )


def _check_locale(task: Task) -> None:
    """Paths, arguments and variables reach the system in the locale's encoding."""
    words = [*task.templates, *task.files, *task.links, *(task.command or ()), *task.env, *task.env.values()]
    words += [word for step in task.steps for word in step]
    words += [each.rpartition(":")[0] for each in (task.function, task.read) if isinstance(each, str)]
    for word in words:
        try:
            os.fsencode(word)
        except UnicodeEncodeError:
            raise ProblemError(
                f"tasks.{task.name}: {shown(word)} cannot be written in this locale's encoding "
                f"({sys.getfilesystemencoding()}). Set the environment variable PYTHONUTF8=1."
            ) from None


def _exists(path: str, base: Path, *, template: bool) -> bool:
    # os.path, because Path's own tests raise on a name that is too long.
    if template:
        return os.path.isfile(base / path)  # noqa: PTH113
    return os.path.exists(base / path) or any(glob.iglob(path, root_dir=base, recursive=True))  # noqa: PTH110, PTH207
