"""The history by design: what was measured on each, what is running, what failed, and what is left to run.

With cases or uncertain inputs, each setting of a design counts by itself here, and `drawn.py` joins them.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from pesmoc_dist.history.evaluations import DesignKey, Evaluation, History, source_of
from pesmoc_dist.history.readings import FINE, Estimate, Reading, Readings, Source, design_values
from pesmoc_dist.problem import Output, Problem

# The source of results whose setting is not known, as those from before the config had cases.
UNPLACED = "results without a setting"


def fine_tasks(problem: Problem) -> list[str]:
    """The tasks whose results can reach the front: those with outputs that approximate no other."""
    return [name for name, task in problem.tasks.items() if task.outputs and task.approximates is None]


def coarse_tasks(problem: Problem) -> list[str]:
    """The tasks that approximate another."""
    return [name for name, task in problem.tasks.items() if task.approximates is not None]


@dataclass
class Design:
    """`designs_of` fills it in. Its values are in the user's units, and include the formulas."""

    params: dict[str, Any]
    readings: dict[Source, Readings] = field(default_factory=lambda: {FINE: {}})
    values_by: dict[Source, dict[str, float]] = field(default_factory=lambda: {FINE: {}})
    doubtful: list[Reading] = field(default_factory=list)  # of fine trials that failed; they give no value
    running: dict[str, str] = field(default_factory=dict)  # task to move
    finished: set[str] = field(default_factory=set)  # tasks that ran as trials, so their files exist
    failed: set[str] = field(default_factory=set)  # tasks that failed on it, through its own fault
    mishaps: int = 0  # trials that failed on it for other reasons
    unused_step: Evaluation | None = None  # a finished task without outputs, which no trial has followed
    only_verified: bool = True  # whether none but `pesmoc verify` has run it
    estimate: Estimate | None = None  # whose values it has, if not those of its readings

    @property
    def values(self) -> dict[str, float]:
        """What the front, the pick and every table take its outputs to be."""
        return self.values_by[FINE]

    def values_from(self, task: str, problem: Problem) -> dict[str, float]:
        """By the source that this task belongs to."""
        return self.values_by.get(source_of(task, problem), {})

    def _take(self, evaluation: Evaluation, problem: Problem) -> None:
        task, source = evaluation.task, evaluation.source
        readings = self.readings.setdefault(source, {})
        self.only_verified &= evaluation.move == "verify"
        if evaluation.status == "done":
            for reading in evaluation.readings:
                readings.setdefault(reading.output, []).append(reading)
        elif source is FINE:
            self.doubtful += evaluation.readings
        if evaluation.status == "failed" and evaluation.blameless:
            self.mishaps += 1
        elif task is None:
            if evaluation.status == "failed":
                self.failed.update([source] if source else self._blamed(evaluation, problem))
        else:
            if self.unused_step and self.unused_step.task in problem.upstream(task):
                self.unused_step = None
            if evaluation.status == "running":
                self.running[task] = evaluation.move
            elif evaluation.status == "failed":
                self.failed.add(task)
            else:
                self.finished.add(task)
                if not problem.tasks[task].outputs and evaluation.move != "verify":  # which goes on by itself
                    self.unused_step = evaluation

    def _share(self, shared: Design, problem: Problem) -> None:
        """Take in what the tasks that run once for a design have done."""
        if shared.unused_step and any(
            shared.unused_step.task in problem.upstream(task)
            for task in (*self.running, *self.finished, *self.failed)
        ):
            shared.unused_step = None
        self.running |= {task: move for task, move in shared.running.items() if task in problem.shared_tasks}
        self.finished |= shared.finished & problem.shared_tasks
        self.failed |= shared.failed & problem.shared_tasks
        for source, readings in shared.readings.items():
            if own := {name: readings[name] for name in readings if name in problem.shared_outputs}:
                self.readings.setdefault(source, {}).update(own)

    def _blamed(self, row: Evaluation, problem: Problem) -> list[str]:
        """For a failed row of earlier data: the tasks whose outputs it lacks; all, if it lacks none."""
        tasks = self.unmeasured(problem)
        return [task for task in tasks if not row.values.keys() >= set(problem.tasks[task].outputs)] or tasks

    def complete(self, problem: Problem) -> bool:
        return len(self.values) == len(problem.outputs)

    def lacks(self, task: str, problem: Problem) -> bool:
        """Whether the task would add an output."""
        readings = self.readings.get(source_of(task, problem), {})
        return any(output not in readings for output in problem.tasks[task].outputs)

    def unmeasured(self, problem: Problem) -> list[str]:
        """The fine tasks that would add an output."""
        return [task for task in fine_tasks(problem) if self.lacks(task, problem)]

    def given_up(self, problem: Problem) -> bool:
        """Whether it cannot be completed: a task that this needs has failed, or it keeps losing workers."""
        if self.failed and not self.failed.isdisjoint(completing_tasks(problem)):
            return True
        return self.mishaps > len(problem.tasks)

    def steps(self, tasks: Iterable[str], problem: Problem, *, again: bool = False) -> list[str]:
        """What has yet to be started for these tasks' outputs, upstream tasks included, in running order.

        With `again`, outputs that it has are wanted too.
        """
        if self.given_up(problem):
            return []
        wanted = [
            task
            for task in tasks
            if task not in self.running
            and (again or self.lacks(task, problem))
            and self.failed.isdisjoint([task, *problem.upstream(task)])
        ]
        return [
            step
            for step in with_upstream(wanted, problem)
            if step in wanted or not (step in self.finished or step in self.running)
        ]

    def to_do(self, problem: Problem) -> list[str]:
        """The `steps` that complete it."""
        return self.steps(fine_tasks(problem), problem)

    def next_step(self, task: str, problem: Problem, *, again: bool = False) -> str | None:
        """What can start now towards a task's outputs; None if there is nothing, or it must wait."""
        steps = self.steps([task], problem, again=again)
        return next((step for step in steps if self.finished.issuperset(problem.upstream(step))), None)

    def awaits(self, task: str, problem: Problem) -> bool:
        """Whether the task is running, or a step before it that has no outputs of its own."""
        if task in self.running or not self.running:
            return task in self.running
        steps = (step for step in problem.upstream(task) if not problem.tasks[step].outputs)
        return any(step in self.running for step in steps) and self.lacks(task, problem)

    def has_failed(self, task: str, problem: Problem) -> bool:
        """Whether the task failed on it, or one that the task comes after."""
        return bool(self.failed) and not self.failed.isdisjoint([task, *problem.upstream(task)])

    def is_undefined(self, output: Output, problem: Problem) -> bool:
        """Whether a formula has no value although all that it needs is known, in a case that counts."""
        if output.formula is None or output.name in self.values:
            return False
        case = problem.conditions.number_of(self.params)
        counts = not problem.depends_on_setting(output) or (
            case is not None and problem.conditions.counts(case, output)
        )
        return counts and {*output.parts, *output.formula.parameters} <= {*self.values, *self.params}

    def within_limits(self, problem: Problem) -> bool:
        """Whether every output measured so far meets its constraint."""
        return all(
            output.low <= output.sign * self.values[output.name] <= output.high
            for output in problem.outputs
            if output.constraint and output.name in self.values
        )

    def objectives(self, problem: Problem) -> list[float]:
        """Minimised."""
        return [output.sign * self.values[output.name] for output in problem.objectives]


Designs = dict[DesignKey, Design]


def with_upstream(tasks: Iterable[str], problem: Problem) -> list[str]:
    """The tasks and all that they come after, once each, in running order."""
    return list(dict.fromkeys(step for task in tasks for step in (*problem.upstream(task), task)))


def completing_tasks(problem: Problem) -> list[str]:
    """What a new design needs to be complete: the fine tasks, and all that they come after."""
    return with_upstream(fine_tasks(problem), problem)


def _by_setting(evaluation: Evaluation, problem: Problem) -> Iterator[Evaluation]:
    """What holds for all of a design's settings belongs to the design as drawn."""
    drawn = problem.trial_space.drawn(evaluation.params)
    if (evaluation.task or evaluation.source) in problem.shared_tasks:
        yield replace(evaluation, params=drawn)
        return
    own = tuple(reading for reading in evaluation.readings if reading.output not in problem.shared_outputs)
    if (shared := tuple(r for r in evaluation.readings if r not in own)) and evaluation.status == "done":
        yield replace(evaluation, params=drawn, task=None, readings=shared)
    if problem.trial_space.is_placed(evaluation.params):
        yield replace(evaluation, readings=own)
    elif evaluation.source is FINE and evaluation.status == "done":
        yield replace(evaluation, task=None, readings=own, source=UNPLACED)


def design_in(designs: Designs, params: Mapping[str, Any], problem: Problem) -> Design:
    """All that is known of a design in one setting, in which it may be new."""
    key_of = History(problem).key
    if (design := designs.get(key_of(params))) is None:
        design = Design(dict(params))
        if problem.shared_tasks and (shared := designs.get(key_of(problem.trial_space.drawn(params)))):
            design._share(shared, problem)
    return design


def designs_among(evaluations: Iterable[Evaluation], problem: Problem) -> Designs:
    """In the order of their first evaluation. Withdrawn evaluations are left out."""
    designs: Designs = {}
    key_of = History(problem).key
    counting = (e for e in evaluations if e.status != "withdrawn" and not e.constants)
    if problem.conditions.inputs:
        counting = (part for e in counting for part in _by_setting(e, problem))
    for evaluation in counting:
        if (key := key_of(evaluation.params)) not in designs:
            designs[key] = Design(evaluation.params)
        designs[key]._take(evaluation, problem)
    for design in designs.values() if problem.shared_tasks else ():
        if (shared := designs.get(key_of(problem.trial_space.drawn(design.params)), design)) is not design:
            design._share(shared, problem)
    rows = [(design, source) for design in designs.values() for source in design.readings]
    found = design_values(problem, [d.params for d, _ in rows], [d.readings[source] for d, source in rows])
    for (design, source), values in zip(rows, found, strict=True):
        design.values_by[source] = values
    return designs


def designs_of(history: History) -> Designs:
    return designs_among(history, history.problem)
