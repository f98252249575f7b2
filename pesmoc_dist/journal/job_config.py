"""Whether a command's config agrees with that of the running job, which may be from before an edit."""

from __future__ import annotations

from typing import Any

from pesmoc_dist.journal.file import Event
from pesmoc_dist.journal.sources import checksums
from pesmoc_dist.journal.stored_config import TASK_MEANING, stored_config
from pesmoc_dist.journal.task_changes import differences
from pesmoc_dist.problem import Problem, ProblemError
from pesmoc_dist.problem.errors import listed

OF_A_ROW = ("parameters", "cases", "uncertain", "curves")
OF_A_VERDICT = ("require", "formulas", "objectives", "constraints", "reliability", "noise", "stand_ins")
OF_THE_JOB = ("name", "budget", "parallel", "seed", "tracking")  # flags, `set` and studies change these


def description(problem: Problem, *, simulating: bool) -> Event:
    """What a request holds of its command's config."""
    files = checksums(problem, ()) if simulating and _is_runnable(problem) else {}
    return {"config": stored_config(problem), "outputs": _outputs(problem)} | files


def _is_runnable(problem: Problem) -> bool:
    try:
        problem.check_tasks()
    except ProblemError:  # the job may have its functions from Python
        return False
    return True


def _outputs(problem: Problem) -> dict[str, str | None]:
    return {output.name: output.unit for output in problem.measured}


def _meanings(config: dict[str, Any]) -> list[Any]:
    """A sole task's name means nothing, and a config for ask and tell gives none."""
    tasks, keys = config["tasks"], [key for key in TASK_MEANING if key not in ("cost", "outputs")]
    owners = {name: task.get("outputs") for name, task in tasks.items() if len(tasks) > 1}
    return [owners, *([tasks[name].get(key) for key in keys] for name in sorted(tasks))]


def compare(theirs: Event, problem: Problem, opened: Event, *, simulating: bool) -> str | None:
    """Refuse a difference that would give rows or results another meaning. Any other gives a notice."""
    ours, config = opened["config"], theirs["config"]
    changed = [key for key in ours | config if key not in OF_THE_JOB and ours.get(key) != config.get(key)]
    grave = [key for key in changed if key in OF_A_ROW or simulating and key in OF_A_VERDICT]
    grave += ["the outputs or their units"] * (theirs["outputs"] != _outputs(problem) and not grave)
    grave += ["tasks"] * (_meanings(ours) != _meanings(config) and not grave)
    if grave:
        raise ProblemError(
            f"The config differs from the running job's in {listed(grave)}, so nothing was recorded. "
            "Undo the edit, or stop the job and start it again with this config."
        )
    for task in config["tasks"] if "sources" in theirs and "tasks" not in changed else ():
        changed += differences(opened, theirs, task)
    notice = f"The running job goes by the config that it started with, which differs in {listed(changed)}."
    return notice if changed else None
