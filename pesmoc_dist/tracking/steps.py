"""The MLflow steps that a journal amounts to: one for each trial, when it first finishes.

A step depends only on the lines up to its own, on the reference point and on the next `estimate`. So logging
it late, or after a restart, gives the same numbers.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from pesmoc_dist.history.evaluations import Evaluation
from pesmoc_dist.history.front import FrontTracker, needs_estimates
from pesmoc_dist.journal.file import Event
from pesmoc_dist.journal.set_values import SET, config_with
from pesmoc_dist.journal.stored_config import stored_problem
from pesmoc_dist.journal.view import RunView, in_user_units, reference_point
from pesmoc_dist.numerics import Array
from pesmoc_dist.problem import Problem, ProblemError

# A proposal's metrics hold, under this prefix, the reference point of its predicted hypervolume.
REFERENCE = "reference/"


@dataclass(frozen=True)
class Step:
    number: int
    at: float
    metrics: dict[str, float]


class Current(NamedTuple):
    """The running command's config and its problem, whose formulas may be functions that no file holds."""

    config: dict[str, Any]
    problem: Problem


class Steps:
    def __init__(
        self, logged: Container[int] = (), folder: Path = Path(), current: Current | None = None
    ) -> None:
        self.logged = logged  # numbers of the steps that need not be computed again
        self.folder, self.current = folder, current
        self.config: dict[str, Any] = {}  # the latest
        self._waiting: deque[Event] = deque()
        self._view: RunView | None = None
        self._view_config: dict[str, Any] = {}
        self._front: FrontTracker | None = None
        self._held: Step | None = None  # it lacks only its hypervolume
        self._estimated: float | None = None  # the hypervolume by the latest estimates, if the front has any
        self._proposed: dict[int, dict[str, float]] = {}
        self._costs: dict[tuple[int, int], float] = {}  # of each step, by its trial and attempt

    @property
    def reference(self) -> dict[str, float]:
        """The latest step's, in the user's units; empty until it is fixed."""
        point = None if self._view is None else self._view.reference
        return {} if self._view is None or point is None else in_user_units(self._view.problem, point)

    def take(self, events: Iterable[Event]) -> Iterator[Step]:
        """The new steps. Those that need a reference point that is not fixed yet come from a later call."""
        for event in events:
            self._waiting.append(event)
            if event["event"] == "open":
                self.config = event["config"]
            elif event["event"] == SET:  # MLflow would keep the old value of a key that has none
                values = {key: "none" if value is None else value for key, value in event["values"].items()}
                self.config = config_with(self.config, values)
        while self._held or self._waiting:
            if self._held and self._view:
                step = self._with_hypervolume(self._view, self._held)
                if step is None:
                    return
                self._held = None
                yield step
            else:
                self._held = self._apply(self._waiting.popleft())

    def _reconfigure(self, opened: Event) -> None:
        if opened["config"] == self._view_config:
            return
        earlier = self._view.events if self._view else []
        self._view, self._view_config = RunView(self._problem(opened), self.folder), opened["config"]
        self._front = None
        self._view.replay(earlier)

    def _problem(self, opened: Event) -> Problem:
        if self.current and self.current.config == opened["config"]:
            return self.current.problem
        try:
            return stored_problem(opened, self.folder)
        except ProblemError:  # an earlier catalogue or function is gone
            if self.current is None:
                raise
            return self.current.problem

    def _apply(self, event: Event) -> Step | None:
        if event["event"] == "open":
            self._reconfigure(event)
        if event["event"] == "set_aside":
            self._front = None  # it has another reference point from here on
        if event["event"] == "estimate":
            self._estimated = event["hypervolume"]
        if event["event"] == "start":
            self._proposed[event["trial"]] = event["metrics"]
        if (view := self._view) is None or (evaluation := view.apply(event)) is None:
            return None
        if self._front is not None:
            self._front.take(evaluation)
        if event["event"] != "finish" or (evaluation.id, evaluation.attempt) in self._costs:
            return None
        number, proposed = len(self._costs), self._proposed.pop(evaluation.id, {})
        # A trial ends twice if a larger budget has paid for its further attempts.
        earlier = sum(self._costs.get((evaluation.id, attempt), 0.0) for attempt in range(evaluation.attempt))
        self._costs[evaluation.id, evaluation.attempt] = _cost(view, evaluation) - earlier
        if number in self.logged:
            return None
        totals = {"trial": float(evaluation.id), "cost": math.fsum(self._costs.values())}
        return Step(number, event["at"], proposed | totals | _design_and_result(view, evaluation))

    def _with_hypervolume(self, view: RunView, step: Step) -> Step | None:
        """None while the step must wait. Until a design is feasible, the volume is 0 under any reference."""
        front = self._front = self._front or _follow(view, view.reference)
        if front.reference is None and front.any_feasible:
            if (point := self._coming_reference(view)) is None:
                return None
            front = self._front = _follow(view, point)
        if (volume := self._volume(view, front)) is None:
            return None
        metrics = {name: value for name, value in step.metrics.items() if not name.startswith(REFERENCE)}
        ours = {} if front.reference is None else in_user_units(view.problem, front.reference)
        theirs = {name.removeprefix(REFERENCE): step.metrics[name] for name in step.metrics.keys() - metrics}
        if any(not math.isclose(ours.get(name, math.nan), value) for name, value in theirs.items()):
            metrics.pop("predicted_hypervolume", None)  # the two could not be compared
        # MLflow charts the metrics that have a group first, in the groups' alphabetical order.
        volumes = dict.fromkeys(("hypervolume", "front/hypervolume"), volume)
        return Step(step.number, step.at, metrics | volumes)

    def _volume(self, view: RunView, front: FrontTracker) -> float | None:
        """By the estimates that have seen this result; or by the last ones, if another result comes first."""
        volume, as_read = self._estimated, 0.0 if view.problem.robust else front.volume
        for event in self._waiting:
            if event["event"] == "estimate":
                volume = event["hypervolume"]
            if event["event"] in ("finish", "open", "close") or event.get("ended", -1) >= view.history.ended:
                break
        else:
            if self._estimated is not None or needs_estimates(view.history):
                return None
        return as_read if volume is None else volume

    def _coming_reference(self, view: RunView) -> Array | None:
        """The point that later lines fix, or that a later config gives."""
        known = dict(view.derived)
        for event in self._waiting:
            if (point := reference_point(view.problem, known)) is not None:
                return point
            if event["event"] == "reference":
                known = event["point"] | known
            elif event["event"] == "open":
                objectives = event["config"]["objectives"]
                if any(output.name not in objectives for output in view.problem.objectives):
                    return view.reference_so_far()  # none will ever be fixed for these objectives
                known = {name: o["reference"] for name, o in objectives.items() if "reference" in o} | known
        return reference_point(view.problem, known)


def _follow(view: RunView, reference: Array | None) -> FrontTracker:
    front = FrontTracker(view.problem, reference)
    for evaluation in view.history:
        if evaluation.status in ("done", "failed"):
            front.take(evaluation)
    return front


def _cost(view: RunView, evaluation: Evaluation) -> float:
    task = view.problem.tasks[str(evaluation.task)]
    known = evaluation.seconds if task.cost is None else task.cost * evaluation.attempt
    return view.history.expected_costs()[task.name] if known is None else known


def _design_and_result(view: RunView, evaluation: Evaluation) -> dict[str, float]:
    """A metric is a number, so a choice that is text counts as its place among the choices."""
    conditions = view.problem.conditions
    case = conditions.case_of(evaluation.params)
    metrics = {} if case is None else {"case": float(conditions.names[case])}
    for parameter in view.problem.trial_space.parameters:
        if (value := evaluation.params.get(parameter.name)) is not None:
            choices = getattr(parameter, "choices", ())
            is_text = any(isinstance(choice, str) for choice in choices)
            if not is_text or value in choices:
                metrics[f"param/{parameter.name}"] = float(choices.index(value) if is_text else value)
    group = f"coarse/{evaluation.source}" if evaluation.source else "output"
    group = "verify" if evaluation.constants else group
    return metrics | {f"{group}/{name}": value for name, value in view.history.outputs_of(evaluation).items()}
