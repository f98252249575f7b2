"""What a logged model stores: the problem and its results as JSON, and nothing of the user's machine."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from pesmoc_dist.history.evaluations import Evaluation, History, stated_sd
from pesmoc_dist.history.related import study_history
from pesmoc_dist.journal.stored_config import without_code
from pesmoc_dist.problem import Problem, ProblemError

FORMAT = 1  # Raise it when the data changes, and let `restore` convert the earlier ones.
OF_THE_RUN = ("start", "related", "budget", "parallel", "tracking")  # keys of a config that no fit reads
# Error messages and extra outputs are left out, since they may quote a command or a path.
OF_A_RESULT = ("id", "params", "task", "status", "move", "source", "blameless", "former_outputs", "values")
ROUNDING = 1e-9  # by which a function may differ from one machine to the next

Function = str | Callable[..., Any]
Calls = list[tuple[list[Any], float | None]]  # what a function was given, and what it returned


def store(history: History, seed: int) -> dict[str, Any]:
    """All that a fit with this seed needs."""
    seen = [each for each in history if each.status != "withdrawn" and not each.constants]
    return {
        "format": FORMAT,
        "problem": _problem_data(history.problem, seed),
        "results": [_result_data(each) for each in seen],
        "related": list(history.related.values()),
        # They decide which of the simulated designs are allowed, and so have a say in the fit.
        "functions": {name: _calls(history, name, seen) for name in function_names(history.problem)},
    }


def restore(data: Mapping[str, Any], functions: Mapping[str, Function]) -> History:
    """The history that was stored. A formula that is not among `functions` knows only its designs."""
    if data["format"] > FORMAT:
        raise ProblemError("this model was logged by a later release. Upgrade pesmoc-dist to load it.")
    recalled = {name: _recalling(calls) for name, calls in data["functions"].items()}
    history = History(_problem(data["problem"], {**recalled, **functions}))
    rows = [row | {"former_outputs": tuple(row["former_outputs"])} for row in data["results"]]
    related = {f"study {number}": study for number, study in enumerate(data["related"], start=1)}
    history.restore({"evaluations": rows, "related": related, "elapsed": 0.0, "fixed_reference": {}})
    for name in functions:
        _check_same(name, data["functions"][name], _calls(history, name, list(history)))
    return history


def function_names(problem: Problem) -> list[str]:
    """The formulas that are Python functions."""
    return [name for name, formula in problem.formulas.items() if formula.function]


def _problem_data(problem: Problem, seed: int) -> dict[str, Any]:
    """A pickle's state, without its code, its paths and its arrays."""
    state = without_code(problem).__getstate__()
    config = {key: value for key, value in state["config"].items() if key not in OF_THE_RUN}
    for section, key in (("parameters", "catalogue"), ("curves", "file")):
        for entry in (each for each in config.get(section, {}).values() if key in each):
            entry[key] = PurePath(entry[key]).name
    for name in function_names(problem):
        config["formulas"][name]["function"] = None
    catalogues = {
        name: {
            "choices": list(contents["choices"]),
            "cells": {header: column.tolist() for header, column in contents["cells"].items()},
            "features": contents["features"].tolist(),
            "quantities": contents["quantities"].tolist(),
        }
        for name, contents in state["catalogues"].items()
    }
    kept = {key: state[key] for key in ("format", "measured", "targets")}
    return kept | {"config": config | {"seed": seed}, "catalogues": catalogues}


def _problem(data: Mapping[str, Any], functions: Mapping[str, Function]) -> Problem:
    formulas = data["config"].get("formulas", {})
    formulas = formulas | {name: formulas[name] | {"function": each} for name, each in functions.items()}
    catalogues = {
        name: {
            "choices": tuple(contents["choices"]),
            "cells": {header: np.array(cells, dtype=object) for header, cells in contents["cells"].items()},
            "features": np.array(contents["features"], dtype=float),
            "quantities": np.array(contents["quantities"], dtype=bool),
        }
        for name, contents in data["catalogues"].items()
    }
    config, problem = data["config"] | {"formulas": formulas}, Problem.__new__(Problem)
    problem.__setstate__({**data, "config": config, "catalogues": catalogues, "base": str(Path.cwd())})
    return problem


def _result_data(result: Evaluation) -> dict[str, Any]:
    sds = {f"{name}_sd": sd for name in result.values if (sd := stated_sd(result.extras, name)) is not None}
    return {key: getattr(result, key) for key in OF_A_RESULT} | {"extras": sds}


def _calls(history: History, name: str, own: list[Evaluation]) -> Calls:
    problem = history.problem
    results = [*own, *(each for rows in history.related.values() for each in study_history(rows, problem))]
    formula, table = problem.formulas[name], problem.space.table_of([each.params for each in results])
    assert formula.function is not None
    returned = formula.store(table, {})[name].tolist()
    return [
        (list(record.values()), None if math.isnan(value) else value)
        for record, value in zip(table.records(formula.function.visible), returned, strict=True)
    ]


def _recalling(calls: Calls) -> Function:
    known = {tuple(given): value for given, value in calls if value is not None}
    return lambda params: known.get(tuple(params.values()), math.nan)


def _check_same(name: str, then: Calls, now: Calls) -> None:
    for (_, was), (_, value) in zip(then, now, strict=True):
        if value != was and (value is None or was is None or not math.isclose(value, was, rel_tol=ROUNDING)):
            raise ProblemError(
                f"formulas.{name}: the function gives {value} for a design for which the run's gave {was}. "
                "Give the function that the run had."
            )
