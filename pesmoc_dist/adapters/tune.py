"""The search as a `Searcher` of Ray Tune. It needs the extra `tune`."""

from __future__ import annotations

import traceback
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import cloudpickle

from pesmoc_dist.history.designs import completing_tasks
from pesmoc_dist.history.evaluations import Trial
from pesmoc_dist.optimizer import Optimizer, withdraw
from pesmoc_dist.problem import Problem, ProblemError, Task

try:
    from ray.tune import ResumeConfig
    from ray.tune.result import AUTO_RESULT_KEYS
    from ray.tune.search import Searcher
    from ray.tune.utils import flatten_dict
except ImportError as error:
    raise ImportError('PesmocSearch needs Ray Tune. Install it with: pip install "ray[tune]"') from error


def _as_one_task(problem: Problem) -> Problem:
    """A trial of Tune's gives every output, at the cost of all the tasks that this takes."""
    if len(problem.tasks) == 1:
        return problem
    tasks = [problem.tasks[name] for name in completing_tasks(problem)]
    costs = [task.cost for task in tasks]
    cost = None if None in costs else sum(filter(None, costs))
    seed, *others = dict.fromkeys(task.seed for task in tasks if task.seed) or [None]
    if others:
        raise ProblemError(
            f"tasks: a trial of Tune's gets one seed, and the tasks have {seed!r} and {others[0]!r}. "
            "Give all the same name."
        )
    outputs = tuple(output.name for output in problem.measured)
    return replace(problem, tasks={"tune": Task("tune", outputs, cost, seed=seed)})


def _dropping_unfinished() -> Any:
    """Tune's search algorithm, if the caller is a restore with `resume_unfinished=False`; else None.

    Tune then ends those trials without telling any searcher, so only its own frame can say so.
    """
    for frame, _ in traceback.walk_stack(None):
        config, controller = frame.f_locals.get("resume_config"), frame.f_locals.get("self")
        if isinstance(config, ResumeConfig) and (algorithm := getattr(controller, "search_alg", None)):
            return None if config.unfinished == ResumeConfig.ResumeType.RESUME else algorithm
    return None


class PesmocSearch(Searcher):
    """Chooses the trials of a `tune.Tuner`, for several objectives under constraints.

    The trainable gets the design as its config, with any case's values, uncertain inputs and seed, and
    reports every output. A trial that raises or lacks an output has failed, and the search learns to avoid
    such designs. `Tuner.restore` restores the search too.

    Args:
        problem: Gives the space, so `param_space` holds only constants. Its `budget` ends the experiment if
            `num_samples` has not done so first; set that to -1 to leave it to the budget.

    Attributes:
        optimizer: The `Optimizer` that holds the results, for `front`, `recommend` and `predict`.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__()
        self.optimizer = Optimizer(_as_one_task(problem) if isinstance(problem, Problem) else problem)
        self._trials: dict[str, Trial] = {}
        self._reports: dict[str, dict[str, Any]] = {}  # the latest of each running trial
        self._waiting = False  # Tune keeps asking, but only a result can change an empty answer

    def suggest(self, trial_id: str) -> dict[str, Any] | str | None:
        trials = [] if self._waiting else self.optimizer.ask()
        if not trials:
            self._waiting = bool(self._reports)
            return None if self._waiting else Searcher.FINISHED
        self._trials[trial_id], self._reports[trial_id] = trials[0], {}
        return self.optimizer.problem.inputs(trials[0].params)

    def on_trial_result(self, trial_id: str, result: dict[str, Any]) -> None:
        if trial_id in self._reports:
            self._reports[trial_id] = result
        elif (trial := self._trial(trial_id, result)) and result.keys() >= set(trial.outputs):
            self._tell(trial, result)  # it failed and runs again, and Tune's limiter will not pass its end on

    def on_trial_complete(
        self, trial_id: str, result: dict[str, Any] | None = None, error: bool = False
    ) -> None:
        # A trial that a scheduler stopped ends without a result, and counts with its last report.
        latest, self._waiting = self._reports.pop(trial_id, {}), False
        if (trial := self._trial(trial_id, result or {})) is None:
            return
        if error:
            self.optimizer.fail(trial, "the trainable raised an error")
        else:
            self._tell(trial, result or latest)

    def _trial(self, trial_id: str, result: dict[str, Any]) -> Trial | None:
        """A restarted trial has a new id, and is known by its config."""
        for trial in () if trial_id in self._trials else list(self._trials.values()):
            config = flatten_dict({"config": self.optimizer.problem.inputs(trial.params)})
            if all(key in result and result[key] == value for key, value in config.items()):
                self._trials[trial_id] = trial
        return self._trials.get(trial_id)

    def _tell(self, trial: Trial, result: dict[str, Any]) -> None:
        wanted = {*trial.outputs, *(f"{name}_sd" for name in trial.outputs)}
        reported = {
            name: value
            for name, value in result.items()
            if name in wanted or not (name in AUTO_RESULT_KEYS or name.startswith("config"))
        }
        self.optimizer.tell(trial, reported)

    def get_state(self) -> dict[str, Any]:
        return vars(self) | {"format": 1, "_trials": {key: asdict(t) for key, t in self._trials.items()}}

    def set_state(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        if self.__dict__.pop("format", None):  # a checkpoint without one holds the trials themselves
            self._trials = {key: Trial(**trial) for key, trial in state["_trials"].items()}

    __getstate__, __setstate__ = get_state, set_state  # a Tuner pickles its searcher too

    def save(self, checkpoint_path: str) -> None:
        Path(checkpoint_path).write_bytes(cloudpickle.dumps(self.get_state()))

    def restore(self, checkpoint_path: str) -> None:
        self.set_state(cloudpickle.loads(Path(checkpoint_path).read_bytes()))
        if (algorithm := _dropping_unfinished()) is not None:
            for trial_id in list(self._reports):
                withdraw(self.optimizer, self._trials.pop(trial_id))
                self.on_trial_complete(trial_id)
                algorithm.on_trial_complete(trial_id)  # frees its place under `max_concurrent_trials`
