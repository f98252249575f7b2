"""The history by design as drawn, where each is simulated in several settings or several times."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from pesmoc_dist.history.designs import Design, Designs, completing_tasks, fine_tasks
from pesmoc_dist.history.evaluations import DesignKey
from pesmoc_dist.history.readings import FINE
from pesmoc_dist.problem import Problem


@dataclass
class DrawnDesign:
    params: dict[str, Any]
    settings: list[Design] = field(default_factory=list)  # what is known of it in each

    @property
    def trials(self) -> set[int]:
        """Those that gave its fine readings."""
        return {
            r.trial for each in self.settings for readings in each.readings[FINE].values() for r in readings
        }

    @property
    def running(self) -> bool:
        return any(each.running for each in self.settings)

    def unmeasured(self, problem: Problem) -> list[str]:
        """The fine tasks that have given their outputs in none of the cases."""
        in_cases = [each for each in self.settings if problem.conditions.number_of(each.params) is not None]
        return [
            task
            for task in fine_tasks(problem)
            if all(
                d.lacks(task, problem) for d in (self.settings if task in problem.shared_tasks else in_cases)
            )
        ]

    def has_failed(self, problem: Problem) -> bool:
        """Whether it has no result in a setting in which it must hold, because a task failed there."""
        needed = completing_tasks(problem)
        return any(
            not each.failed.isdisjoint(needed)
            and any(each.has_failed(task, problem) for task in each.unmeasured(problem))
            and (problem.conditions.number_of(each.params) is not None or each.failed & problem.shared_tasks)
            for each in self.settings
        )

    def may_be_named(self, problem: Problem) -> bool:
        """Whether the models may put it on the front. A part that `verify` built is no design of its own."""
        chosen = not problem.conditions.scatter or any(not each.only_verified for each in self.settings)
        sound = chosen and not self.unmeasured(problem) and not self.has_failed(problem)
        return sound and problem.space.contains(self.params)


def drawn_designs(designs: Designs, problem: Problem) -> dict[DesignKey, DrawnDesign]:
    drawn: dict[DesignKey, DrawnDesign] = {}
    for key, design in designs.items():
        own = key[: len(problem.space.names)]
        drawn.setdefault(own, DrawnDesign(problem.trial_space.drawn(design.params))).settings.append(design)
    return drawn
