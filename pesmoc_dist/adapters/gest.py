"""The search as a generator of the gest-api standard, for libEnsemble, optimas and Xopt.

It needs the extra `gest`.
"""

from __future__ import annotations

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from pesmoc_dist.history.evaluations import Trial
from pesmoc_dist.optimizer import Optimizer, record_failure
from pesmoc_dist.problem import Problem, ProblemError
from pesmoc_dist.problem.errors import shown

try:
    from gest_api import Generator
    from gest_api import vocs as standard
    from gest_api.vocs import ContextualVariable  # which came with 0.2
except ImportError as error:
    raise ImportError(
        'PesmocGenerator needs gest-api. Install it with: pip install "gest-api>=0.2"'
    ) from error

ROUNDED = 0.005  # share of a variable's range; a result that lies further from its point is of another
FROM_VOCS = ("parameters", "objectives", "constraints", "tasks")
BEYOND_VOCS = ("cases", "uncertain", "reliability")


def _parameter(name: str, variable: Any) -> dict[str, Any]:
    if isinstance(variable, standard.DiscreteVariable):
        # A set has no order, and a seed must give the same designs in every process.
        values = sorted(variable.values, key=lambda value: (isinstance(value, str), value))
        whole = all(isinstance(value, Integral) and not isinstance(value, bool) for value in values)
        if whole and len(steps := set(np.diff(values).tolist())) == 1:
            return {"low": values[0], "high": values[-1], "step": steps.pop(), "type": "int"}
        return {"choices": values}
    if isinstance(variable, ContextualVariable) or isinstance(variable.dtype, tuple):
        raise ProblemError(f"variables.{name}: give one number with bounds, or a set of values.")
    whole = variable.dtype is not None and np.issubdtype(np.dtype(variable.dtype), np.integer)
    return {"low": variable.domain[0], "high": variable.domain[1]} | ({"type": "int"} if whole else {})


def _goal(name: str, objective: Any) -> str:
    if not isinstance(objective, standard.MinimizeObjective | standard.MaximizeObjective):
        raise ProblemError(f"objectives.{name}: use MINIMIZE or MAXIMIZE, or list it under observables.")
    return "minimize" if isinstance(objective, standard.MinimizeObjective) else "maximize"


def _limits(constraint: Any) -> dict[str, float]:
    if isinstance(constraint, standard.BoundsConstraint):
        return {"min": constraint.range[0], "max": constraint.range[1]}
    return {"max" if isinstance(constraint, standard.LessThanConstraint) else "min": constraint.value}


def _only_values(vocs: Any) -> dict[str, Any]:
    """The variables that have nothing to choose from."""
    discrete = {
        name: v.values for name, v in vocs.variables.items() if isinstance(v, standard.DiscreteVariable)
    }
    return {name: next(iter(values)) for name, values in discrete.items() if len(values) == 1}


def _config(vocs: Any) -> dict[str, Any]:
    fixed = _only_values(vocs)
    return {
        "parameters": {name: _parameter(name, v) for name, v in vocs.variables.items() if name not in fixed},
        "objectives": {name: _goal(name, objective) for name, objective in vocs.objectives.items()},
        "constraints": {name: _limits(constraint) for name, constraint in vocs.constraints.items()},
    }


class PesmocGenerator(Generator):
    """Suggests points for several objectives under constraints, and ingests results in any order.

    A result with an output that is missing or NaN has failed, and the search learns to avoid such points.

    Args:
        vocs: The variables, continuous or discrete, and the objectives, constraints and constants.
        **settings: Further keys of a config, such as `noise="none"`, `seed=1` or `require=["a < b"]`.

    Attributes:
        optimizer: The `Optimizer` that holds the results, for `front`, `recommend` and `predict`.
    """

    returns_id = True

    def __init__(self, vocs: standard.VOCS, **settings: Any) -> None:
        super().__init__(vocs)
        if taken := [key for key in settings if key in FROM_VOCS]:
            raise ProblemError(f"{taken[0]}: the VOCS settles this. Leave the argument out.")
        if beyond := [key for key in BEYOND_VOCS if settings.get(key)]:
            raise ProblemError(
                f"{beyond[0]}: a VOCS has no place for inputs that are no part of the design. "
                "Leave the argument out, or use Optimizer, Ray Tune or `pesmoc run`."
            )
        self.vocs = vocs
        self.optimizer = Optimizer(Problem.from_dict(_config(vocs) | settings))
        self._constants = {name: constant.value for name, constant in vocs.constants.items()} | _only_values(
            vocs
        )
        self._trials: dict[int, Trial] = {}
        self._unanswered: dict[tuple[Any, ...], Trial] = {}  # by their values, for results without an `_id`
        self._spare: list[Trial] = []  # from a request that could not be met in full

    def _validate_vocs(self, vocs: standard.VOCS) -> None:
        if not isinstance(vocs, standard.VOCS):
            raise ProblemError(f"{shown(vocs)} is no VOCS. Make one with gest_api.vocs.VOCS.")
        _config(vocs)

    def suggest(self, num_points: int | None = None) -> list[dict[str, Any]]:
        """The next points. Those whose results have not come back are taken into account.

        Args:
            num_points: Exactly how many; a ValueError if there are not that many. By default the setting
                `parallel`, or as many as are left.

        Returns:
            For each point its variables, the constants and its `_id`.
        """
        wanted = self.optimizer.problem.parallel if num_points is None else num_points
        self._spare += self.optimizer.ask(max(wanted - len(self._spare), min(wanted, 0)))
        if num_points is not None and len(self._spare) < wanted:
            raise ProblemError(
                f"num_points: only {len(self._spare)} of {wanted} points are left to suggest. Ask for fewer."
            )
        trials, self._spare = self._spare[:wanted], self._spare[wanted:]
        self._trials |= {trial.id: trial for trial in trials}
        self._unanswered |= {tuple(trial.params.values()): trial for trial in trials}
        return [trial.params | self._constants | {"_id": trial.id} for trial in trials]

    def ingest(self, results: list[dict[str, Any]]) -> None:
        """Take results. A bad `_id` or variable in any of them changes nothing.

        Args:
            results: Each with its variables and outputs. One without an `_id` may come from elsewhere.
        """
        identified = list(map(self._identify, results))
        for result, (params, trial) in zip(results, identified, strict=True):
            outputs = {k: v for k, v in result.items() if k not in self._constants and k not in params}
            if trial is not None:
                self._unanswered.pop(tuple(trial.params.values()), None)
            if _has_failed(result):
                record_failure(self.optimizer, trial or params, "the evaluation failed")
            elif trial is None:
                self.optimizer.add(params, outputs)
            else:
                self.optimizer.tell(trial, outputs)

    def add_data(self, data: pd.DataFrame | None) -> None:
        """Take the table that an `Xopt` object is made with.

        Args:
            data: A row for each result. Any `_id` in it is that of an earlier generator, and is passed over.
        """
        if data is not None:
            self.ingest(data.drop(columns="_id", errors="ignore").to_dict("records"))  # type: ignore[arg-type]

    def _replace_data(self, data: pd.DataFrame) -> None:
        self.optimizer = Optimizer(self.optimizer.problem)
        self._trials, self._unanswered, self._spare = {}, {}, []
        self.add_data(data)

    data = property(fset=_replace_data)  # how Xopt's `remove_data` and `reset_data` reach a generator

    def _identify(self, result: dict[str, Any]) -> tuple[dict[str, Any], Trial | None]:
        problem, id = self.optimizer.problem, result.get("_id")
        unsent = [name for name in self.vocs.constraints if name not in result]
        if unsent and getattr(result.get("_status"), "name", None) == "COMPLETED":
            raise ProblemError(
                f"constraints.{unsent[0]}: optimas did not pass it on. List it under observables too."
            )
        told = {name: result[name] for name in problem.space.names if name in result}
        if not pd.isna(id):
            if id not in self._trials:
                raise ProblemError(f"_id: {shown(id)} was never suggested. Leave it out for other data.")
            if not _is_another_point(problem, told, trial := self._trials[id]):
                return trial.params, trial
        params = problem.space.coerce(told)  # also if its `_id` is left from an earlier generator
        return params, self._unanswered.get(tuple(params.values()))


def _is_another_point(problem: Problem, told: dict[str, Any], trial: Trial) -> bool:
    try:
        moved = problem.space.encode(problem.space.coerce(trial.params | told))
    except ProblemError:  # it is no point at all, as when a tool has rounded a choice or blanked a failure
        return False
    return not np.allclose(moved, problem.space.encode(trial.params), rtol=0, atol=ROUNDED)


def _has_failed(result: dict[str, Any]) -> bool:
    """By the word of optimas or of Xopt."""
    return getattr(result.get("_status"), "name", None) == "FAILED" or result.get("xopt_error") is True
