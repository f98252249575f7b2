"""A problem's tasks in the form that evaluators take, and the check that they can be imported."""

from __future__ import annotations

import contextlib
import os
import sys
from collections.abc import Callable, Hashable, Iterable, Mapping
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

from cloudpickle import cloudpickle

from pesmoc_dist.actors.shipping import is_installed
from pesmoc_dist.evaluate import sources
from pesmoc_dist.evaluate.messages import Program, TaskSpec, TrialRequest
from pesmoc_dist.evaluate.runner_process import RunnerProcess
from pesmoc_dist.problem import Problem, ProblemError, Task, formats
from pesmoc_dist.problem.functions import pickle_by_value
from pesmoc_dist.problem.trial_rules import ABORT_IF, VALID_IF


def build_program(problem: Problem) -> Program:
    specs = {name: _spec(task, problem) for name, task in problem.tasks.items()}
    import_path = tuple(str(Path(entry).resolve()) for entry in sys.path)
    return Program(specs, problem.base.resolve(), import_path, dict(os.environ))


def trial_request(
    problem: Problem,
    task: str,
    params: Mapping[str, Any],
    folder: Path,
    *,
    upstream: Iterable[Path] = (),
    attempt: int = 1,
    changed: Mapping[str, Any] | None = None,
) -> TrialRequest:
    """The request to run a task on a design.

    Args:
        folder: The trial's folder, as an absolute path.
        upstream: The folders of this design's trials of `problem.upstream(task)`, in that order.
        attempt: Which of the task's sets of constants it gets.
        changed: Values that take the places of those constants.
    """
    constants = problem.tasks[task].constants_of(attempt)
    constants |= {name: value for name, value in (changed or {}).items() if name in constants}
    texts = {name: str(v).lower() if isinstance(v, bool) else str(v) for name, v in constants.items()}
    inputs, placeholders = problem.inputs(params) | constants, problem.placeholders(params) | texts
    fitted = problem.placeholders(params, in_fields=True) if problem.formats else {}
    fields = tuple(
        (name, formats.width(spec), fitted[name])
        for name, spec in problem.formats.items()
        if formats.is_field(spec) and name in fitted
    )
    return TrialRequest(
        task, dict(params), folder, {}, inputs, placeholders, tuple(upstream), fields=fields, attempt=attempt
    )


def _spec(task: Task, problem: Problem) -> TaskSpec:
    base, steps = problem.base.resolve(), (task.command,) if task.command else task.steps
    function, read = task.function, task.read
    templates = sources.locate_templates(task.templates, base, [*task.files, *task.links])
    by_name = {Path(os.path.normpath(base / name)) for name in task.templates}
    names = problem.filled(task.name)
    found = {name: path for name, path in templates.items() if path not in by_name or path.is_dir()}
    rules = problem.trial_rules[task.name]
    return TaskSpec(
        outputs=task.outputs,
        function=_pickled(f"tasks.{task.name}.function", function) if callable(function) else function,
        steps=steps,
        templates=templates,
        files=sources.locate(task.files, base),
        timeout=task.timeout,
        links=sources.locate(task.links, base),
        stdin=task.stdin,
        env=dict(task.env),
        read=_pickled(f"tasks.{task.name}.read", read) if callable(read) else read,
        keep=task.keep,
        has_downstream=any(task.name in other.after for other in problem.tasks.values()),
        programs=_programs_beside(base, (step[0] for step in steps)),
        detach=task.detach,
        slurm=task.slurm,
        unfilled=frozenset(name for name, path in found.items() if not sources.is_filled(path, names)),
        valid_if=rules.get(VALID_IF, ()),
        abort_if=rules.get(ABORT_IF, ()),
        formulas=tuple(problem.curve_formulas(task.name).items()),
        pictures=task.pictures,
    )


def _programs_beside(base: Path, programs: Iterable[str]) -> dict[str, Path]:
    """Links are not followed, because a virtual environment's Python is one, and knows itself by its path."""
    paths = {name: Path(os.path.normpath(base / name)) for name in programs if os.sep in name}
    return {
        name: path for name, path in paths.items() if not Path(name).is_absolute() and os.path.lexists(path)
    }


def _needs_copying(module: ModuleType) -> bool:
    """Whether another process would fail to find this module by its name, as one loaded from a path."""
    file = getattr(module, "__file__", None)
    if file is None or is_installed(Path(file)):
        return file is None and module.__name__ not in sys.builtin_module_names
    spec = PathFinder.find_spec(module.__name__.partition(".")[0])
    homes = [spec.origin, *(spec.submodule_search_locations or [])] if spec else []
    return not any(home and Path(file).is_relative_to(home) for home in homes)


def _pickled(key: str, function: Callable[..., Any]) -> bytes:
    name = getattr(getattr(function, "func", function), "__module__", "")
    # cloudpickle sends what __main__ defines by value anyway, and the modules beside it can be imported.
    unreachable = name != "__main__" and name in sys.modules and _needs_copying(sys.modules[name])
    try:
        return pickle_by_value(function) if unreachable else cloudpickle.dumps(function)
    except Exception as error:
        raise ProblemError(
            f"{key}: it cannot be sent to a worker process ({error}). Make what it needs, such as a lock "
            "or a connection, inside the function, or give it as file.py:name."
        ) from error


def rehearse(program: Program) -> None:
    """Import each function as an evaluator on this machine would, so that a broken one costs no trial."""
    with contextlib.ExitStack() as stack:
        runners: dict[Hashable, RunnerProcess] = {}
        for task, spec in program.tasks.items():
            if not spec.functions:
                continue
            if (env := tuple(spec.env.items())) not in runners:
                runners[env] = stack.enter_context(contextlib.closing(RunnerProcess(program, {}, task)))
            if error := runners[env].run(TrialRequest(task, {}, None)).error:
                raise ProblemError(f"tasks.{task}.{'read' if spec.function is None else 'function'}: {error}")
