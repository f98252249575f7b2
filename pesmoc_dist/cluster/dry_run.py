"""Each task once on one design, run as the job would run it, with nothing recorded."""

from __future__ import annotations

import contextlib
import shutil
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from pesmoc_dist.actors.evaluator import Evaluator
from pesmoc_dist.actors.startup import connect, is_embedded
from pesmoc_dist.actors.task_specs import trial_request
from pesmoc_dist.cluster.attempts import reason_to_retry
from pesmoc_dist.evaluate.batch.trials import cancel, launched
from pesmoc_dist.evaluate.messages import Outcome, Program
from pesmoc_dist.history.evaluations import Evaluation, History, Trial
from pesmoc_dist.problem import Problem, ProblemError

# Runs a trial, given the trials that it comes after.
Run = Callable[[Trial, dict[str, Trial]], Outcome]


@dataclass(frozen=True)
class Tried:
    evaluation: Evaluation
    outcome: Outcome
    folder: Path


@dataclass(frozen=True)
class Skipped:
    task: str
    needs: str  # the task before it that did not succeed


def first_design(problem: Problem) -> dict[str, Any]:
    """The user's own first design; else the allowed one nearest the middle, the likeliest to work."""
    if problem.start:
        return dict(problem.start[0])
    points = problem.space.sample(256, np.random.default_rng(problem.seed))
    if not len(points):
        raise ProblemError("require: no design was found that meets every expression. Loosen one of them.")
    return problem.space.decode(points[np.argmin(np.linalg.norm(points - 0.5, axis=1))])


def dry_run(
    problem: Problem, program: Program, params: dict[str, Any], folder: Path, address: str | None
) -> Iterator[Tried | Skipped]:
    """Run the program's tasks, each after those that it needs, in numbered folders within `folder`.

    What `params` lack of a setting is that of the first case.
    """
    params = problem.conditions.setting(0) | params
    _clear(folder.resolve())
    # Nothing may outlive a check, since no later run would adopt it.
    program = replace(program, tasks={name: replace(s, detach=False) for name, s in program.tasks.items()})
    in_order = dict.fromkeys(step for task in program.tasks for step in (*problem.upstream(task), task))
    history = History(problem)
    with contextlib.ExitStack() as stack:
        run = _runner(stack, problem, program, folder.resolve(), address)
        for task in in_order:
            done = history.upstream_trials(params, task)
            if missing := [step for step in problem.upstream(task) if step not in done]:
                yield Skipped(task, missing[0])
            elif task in program.tasks:
                trial = history.start(problem.trial_params(params, task, history.next_id), task, "start")
                upstream = {step: history.trial(id) for step, id in done.items()}
                outcome = run(trial, upstream)
                while not outcome.strangers and (cause := reason_to_retry(history, trial, outcome)):
                    history.fail_attempt(trial.id, cause, outcome.seconds)
                    outcome = run(trial := history.trial(trial.id), upstream)
                evaluation = history.finish(
                    trial.id, outcome.results, error=outcome.error, rejected=outcome.rejected
                )
                yield Tried(evaluation, outcome, folder / str(trial.id))


def _clear(folder: Path) -> None:
    """An earlier check's outcomes would be collected in place of new ones."""
    cancel(launched(folder))
    for earlier in folder.glob("[0-9]*"):
        if earlier.name.partition(".attempt-")[0].isdigit():
            shutil.rmtree(earlier, ignore_errors=True)


def _runner(
    stack: contextlib.ExitStack, problem: Problem, program: Program, folder: Path, address: str | None
) -> Run:
    """Ray takes seconds to start, and has a say only in resources and on a cluster."""
    if is_embedded(address) and not any(task.resources for task in problem.tasks.values()):
        return _without_ray(stack, problem, program, folder)
    embedded = stack.enter_context(connect(address))

    from pesmoc_dist.actors.dispatch import dispatching

    dispatcher = stack.enter_context(dispatching(problem, program, folder, embedded=embedded))
    stack.callback(dispatcher.close, cancel=True)
    return lambda trial, upstream: dispatcher.run(trial, lambda attempt: None, upstream).outcome


def _without_ray(stack: contextlib.ExitStack, problem: Problem, program: Program, folder: Path) -> Run:
    evaluator = Evaluator(program)
    stack.callback(evaluator.close, cancel=True)

    def run(trial: Trial, upstream: dict[str, Trial]) -> Outcome:
        folders = [folder / str(earlier.id) for earlier in upstream.values()]
        request = trial_request(
            problem, trial.task, trial.params, folder / str(trial.id), upstream=folders, attempt=trial.attempt
        )
        return evaluator.run(request)

    return run
