"""From a config's `tasks` to records and back, and whether each task has what a run needs."""

from __future__ import annotations

import glob
import os
import sys
from collections.abc import Collection, Mapping, Sequence
from itertools import combinations
from pathlib import Path
from typing import Any

from pesmoc_dist.problem import values
from pesmoc_dist.problem.config.schema import ReadSection, RuleSection, TaskSection
from pesmoc_dist.problem.errors import ProblemError, about, shown, suggestion
from pesmoc_dist.problem.functions import describe_function, locate_function
from pesmoc_dist.problem.ordering import in_order
from pesmoc_dist.problem.records import Prints, Read, Task, stated

SOLE_TASK = "evaluate"
RESOURCE_SLIPS = {"cpu": "cpus", "num_cpus": "cpus", "cores": "cpus", "gpu": "gpus", "num_gpus": "gpus"}
RESOURCE_SLIPS |= {"cpus": "cpus", "gpus": "gpus", "memory": "memory", "mem": "memory", "ram": "memory"}

Sections = Mapping[str, TaskSection]


def build_tasks(sections: Sections, measured: Sequence[str]) -> dict[str, Task]:
    """The tasks, in the config's order. Between them they must give each of the `measured` outputs once."""
    sections = sections or {SOLE_TASK: TaskSection()}
    _check_references(sections)
    outputs = _own_outputs(sections, measured)
    for name in in_order(_approximated(sections), "tasks: approximates"):
        if (finer := sections[name].approximates) is not None:
            with about(f"tasks.{name}"):
                outputs[name] = _approximate_outputs(sections[name], finer, outputs[finer])
    tasks = {}
    for name, section in sections.items():
        with about(f"tasks.{name}"):
            tasks[name] = _task(name, section, outputs[name])
    _check_pipelines(tasks)
    unpriced = [task.name for task in tasks.values() if task.cost is None]
    if 0 < len(unpriced) < len(tasks):
        raise ProblemError(f"tasks.{unpriced[0]}: cost is missing. Give a cost to every task or to none.")
    return tasks


def upstream(tasks: Mapping[str, Task], name: str) -> tuple[str, ...]:
    """All the tasks that this one comes after, in an order in which they can run."""
    return tuple(in_order({task.name: task.after for task in tasks.values()}, "tasks: after", [name])[:-1])


def _approximated(sections: Sections) -> dict[str, list[str]]:
    return {name: [s.approximates] if s.approximates else [] for name, s in sections.items()}


def _check_references(sections: Sections) -> None:
    approximated = _approximated(sections)
    for name, section in sections.items():
        for key, others in [("after", section.after), ("approximates", approximated[name])]:
            if unknown := [other for other in others if other not in sections]:
                raise ProblemError(
                    f"tasks.{name}.{key}: {shown(unknown[0])} is no task. {suggestion(unknown[0], sections)}"
                )
    in_order({name: section.after for name, section in sections.items()}, "tasks: after")


def _own_outputs(sections: Sections, measured: Sequence[str]) -> dict[str, tuple[str, ...]]:
    """The outputs of each task that approximates no other."""
    fine = {name: section for name, section in sections.items() if section.approximates is None}
    if not fine:
        return {}  # they approximate one another in a cycle, which is refused next
    needed = {earlier for section in sections.values() for earlier in section.after}
    last = [name for name in fine if name not in needed]
    outputs = {name: tuple(section.outputs or ()) for name, section in fine.items()}
    if len(last) == 1 and fine[last[0]].outputs is None and not any(outputs.values()):
        outputs[last[0]] = tuple(measured)
    givers: dict[str, str] = {}
    for name, given in outputs.items():
        if not given and name not in needed:
            raise ProblemError(
                f"tasks.{name}: outputs is missing or empty. List the outputs that this task gives, "
                "or name it under another task's after."
            )
        for output in given:
            with about(f"tasks.{name}.outputs"):
                _check_output(output, measured, givers)
            givers[output] = name
    if orphans := [name for name in measured if name not in givers]:
        raise ProblemError(f"tasks: no task gives the output {orphans[0]!r}. Add it to one task's outputs.")
    return outputs


def _check_output(output: str, measured: Sequence[str], givers: Mapping[str, str]) -> None:
    if output not in measured:
        raise ProblemError(
            f"{output!r} is neither an objective nor a constraint, and no formula uses it. "
            f"{suggestion(output, measured)} "
            "Extra outputs are recorded without being listed."
        )
    if output in givers:
        raise ProblemError(
            f"{output!r} is already given by the task {givers[output]!r}. List it once. "
            f"A coarser version of that task takes approximates: {givers[output]}."
        )


def _approximate_outputs(section: TaskSection, finer: str, outputs: tuple[str, ...]) -> tuple[str, ...]:
    if not outputs:
        raise ProblemError(f"it approximates {finer!r}, which gives no outputs. Name a task that does.")
    if section.outputs is not None and set(section.outputs) != set(outputs):
        raise ProblemError(f"it approximates {finer!r}, so it gives the same outputs. Remove its outputs.")
    return outputs


def _check_pipelines(tasks: Mapping[str, Task]) -> None:
    for task in tasks.values():
        finer = task.approximates
        while finer is not None:
            if finer in upstream(tasks, task.name):
                raise ProblemError(
                    f"tasks.{task.name}: it approximates {finer!r} and comes after it, so it saves nothing. "
                    "Remove one of the two."
                )
            finer = tasks[finer].approximates


def _task(name: str, section: TaskSection, outputs: tuple[str, ...]) -> Task:
    _check_combinations(section)
    settled = {
        "outputs": outputs,
        "resources": {key: _resource(key, amount) for key, amount in section.resources.items()},
        "read": _reads(section.read) if isinstance(section.read, Mapping) else section.read,
        "after": tuple(dict.fromkeys(section.after)),
        "valid_if": [_rule(each) for each in section.valid_if],
        "abort_if": [_rule(each) for each in section.abort_if],
    }
    return Task(name, **{key: _frozen(value) for key, value in (dict(section) | settled).items()})


def _rule(section: RuleSection) -> str | Prints:
    return str(section.rule) if section.prints is None else Prints(section.prints, section.file)


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value


def _check_combinations(section: TaskSection) -> None:
    ways = [key for key in ("function", "command", "steps") if getattr(section, key) not in (None, [])]
    if len(ways) > 1:
        raise ProblemError(f"{ways[0]} and {ways[1]} do not go together. Keep one of the two.")
    for key in ("stdin", "read", "abort_if"):
        if ways == ["function"] and getattr(section, key):
            raise ProblemError(
                f"{key} is for a command, and this task has a function. Remove one of the two."
            )
    for first, second in combinations(("templates", "files", "links"), 2):
        if both := set(getattr(section, first)) & set(getattr(section, second)):
            raise ProblemError(f"{shown(min(both))} is under both {first} and {second}. List it once.")
    if unknown := [name for changes in section.retry for name in changes if name not in section.constants]:
        remedy = (
            suggestion(unknown[0], section.constants) if section.constants else "Give its first value there."
        )
        raise ProblemError(f"retry: {shown(unknown[0])} is not among the task's constants. {remedy}")


def _reads(sections: Mapping[str, ReadSection]) -> dict[str, Read] | None:
    reads = {}
    for name, section in sections.items():
        if sum(way is not None for way in (section.pattern, section.column, section.key)) != 1:
            raise ProblemError(f"read.{name}: give one of pattern, column and key, as in {section.example}.")
        of_tables = [key for key in ("where", "lines", "table", "along") if getattr(section, key)]
        if section.column is None and of_tables:
            raise ProblemError(
                f"read.{name}: {of_tables[0]} is for the rows of a table. Give a column, or remove it."
            )
        if section.along and section.take != "last":
            raise ProblemError(
                f"read.{name}: take gives one value, and along a curve. Remove one of the two."
            )
        reads[name] = Read(**dict(section))
    return reads or None


def _resource(key: str, given: Any) -> float:
    with about(f"resources.{key}"):
        if (meant := RESOURCE_SLIPS.get(key.lower(), key)) != key:
            raise ProblemError(f"the key is not known. Did you mean {meant!r}?")
        amount = values.memory(given) if key == "memory" else values.number(given)
        if key == "memory" and amount < 2**20:
            raise ProblemError(f"{shown(given)} is less than a megabyte. Add a unit, as in 4GB.")
        if amount < 0 or (amount > 1 and key != "memory" and not amount.is_integer()):
            raise ProblemError(f"{shown(given)} cannot be reserved. Use 0 to 1, or a whole number.")
        return amount


def check_constants(task: Task, taken: Collection[str]) -> None:
    """A constant shares its placeholders, its function's dict and its rules with the `taken` names."""
    for name in task.constants:
        if name in taken or name in task.outputs or name in task.rules:
            raise ProblemError(
                f"tasks.{task.name}.constants: {name!r} names a parameter, a formula or a result too. "
                "Rename one of the two."
            )


def task_config(task: Task) -> dict[str, Any]:
    """The section that reads back as this task. A callable is given by its name."""
    bare = vars(Task(task.name, ()))
    return {key: _plain(value) for key, value in vars(task).items() if value != bare[key]}


def _plain(value: Any) -> Any:
    if isinstance(value, Read | Prints):
        return stated(vars(value))
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    return describe_function(value) if callable(value) else value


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
        for path in getattr(task, key):
            if not _exists(path, base):
                raise ProblemError(
                    f"tasks.{task.name}.{key}: there is no file {shown(path)} in {base}. "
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


def _exists(path: str, base: Path) -> bool:
    # os.path, because Path's own tests raise on a name that is too long.
    return os.path.exists(base / path) or any(glob.iglob(path, root_dir=base, recursive=True))  # noqa: PTH110, PTH207
