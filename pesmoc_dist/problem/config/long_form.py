"""A problem written back as a config, which the journal stores and which reads back as the same problem."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import TYPE_CHECKING, Any

from pesmoc_dist.problem.functions import describe_function
from pesmoc_dist.problem.records import Output, Read, Task

if TYPE_CHECKING:
    from pesmoc_dist.problem.problem import Problem


def long_form(problem: Problem) -> dict[str, Any]:
    return {
        "name": problem.name,
        "parameters": {parameter.name: parameter.to_dict() for parameter in problem.space.parameters},
        "require": list(problem.space.require),
        **_stated({"formulas": {name: formula.to_config() for name, formula in problem.formulas.items()}}),
        "objectives": {output.name: _objective_config(output) for output in problem.objectives},
        "constraints": {
            output.name: _constraint_config(output) for output in problem.outputs if output.constraint
        },
        "tasks": {name: _task_config(task) for name, task in problem.tasks.items()},
        "start": [dict(design) for design in problem.start],
        "budget": _stated(asdict(problem.budget)),
        "parallel": problem.parallel,
        "noise": {output.name: output.noise.to_config() for output in problem.measured},
        "strategy": problem.strategy,
        "seed": problem.seed,
        "method": _stated(asdict(problem.method)),
        "tracking": _stated(asdict(problem.tracking)),
    }


def _stated(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in settings.items() if value not in (None, (), {})}


def _objective_config(output: Output) -> dict[str, Any]:
    reference = None if output.reference is None else output.sign * output.reference
    return _stated({"goal": output.goal, "reference": reference, "unit": output.unit})


def _constraint_config(output: Output) -> dict[str, Any]:
    return _stated({**output.thresholds, "unit": None if output.objective else output.unit})


def _task_config(task: Task) -> dict[str, Any]:
    config = _stated({key.name: getattr(task, key.name) for key in fields(task) if key.name != "name"})
    # An empty `keep` or `slurm` means something else than none at all.
    config |= {key: getattr(task, key) for key in ("keep", "slurm") if getattr(task, key) is not None}
    if not task.detach:
        del config["detach"]
    return {key: _plain(value) for key, value in config.items()}


def _plain(value: Any) -> Any:
    if isinstance(value, Read):
        return _stated(asdict(value))
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    return describe_function(value) if callable(value) else value
