"""A task to run on a design, and why."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from pesmoc_dist.history.designs import Design
from pesmoc_dist.problem import Problem


@dataclass(frozen=True)
class Proposal:
    params: dict[str, Any]  # `Problem.trial_params` makes the trial's from them
    task: str
    move: str  # start, initial, learn, confirm, random, try or verify
    metrics: dict[str, float] = field(default_factory=dict)  # by their names in MLflow
    wanted: str | None = None  # the task whose outputs are wanted; `task` may be a step before it
    constants: dict[str, Any] = field(default_factory=dict)  # in place of the task's own

    @classmethod
    def towards(
        cls,
        wanted: str,
        design: Design,
        problem: Problem,
        move: str,
        metrics: dict[str, float] | None = None,
        *,
        again: bool = False,
    ) -> Proposal | None:
        """The trial that can start now for that task's outputs, if there is one."""
        step = design.next_step(wanted, problem, again=again)
        return cls(dict(design.params), step, move, metrics or {}, wanted) if step else None
