"""Trials that follow from earlier ones, and need no score."""

from __future__ import annotations

from collections.abc import Mapping

from pesmoc_dist.history.budget import BudgetLeft
from pesmoc_dist.history.designs import Designs, coarse_tasks, fine_tasks
from pesmoc_dist.problem import Problem
from pesmoc_dist.search.context import ProposalContext
from pesmoc_dist.search.proposal import Proposal

MOST_PAIRED = 40  # of the best designs with fine results; more pairs teach little about the link
DEAREST_PAIR = 0.25  # a coarse trial's cost, as a share of the fine one's
USELESS_ERROR_RATIO = 0.9  # a coarse task that cuts no output's errors below this is no longer paired


def after_step(
    problem: Problem, designs: Designs, budget: BudgetLeft, wanted: Mapping[int, str]
) -> Proposal | None:
    """Go on from a finished task without outputs, such as a mesh, which by itself has taught nothing.

    `wanted` gives the task that each step's trial was started for. After a resume, a fine task goes first.
    """
    for design in designs.values():
        if (step := design.unused_step) is None or not problem.space.contains(design.params):
            continue
        if not problem.trial_space.is_placed(design.params):  # its setting is yet to be chosen
            continue
        later = [
            t for t in (*fine_tasks(problem), *coarse_tasks(problem)) if step.task in problem.upstream(t)
        ]
        for task in sorted(later, key=lambda task: task != wanted.get(step.id)):
            affordable = budget.affords(design.steps([task], problem))
            if affordable and (proposal := Proposal.towards(task, design, problem, step.move)):
                return proposal
    return None


def coarse_pair(context: ProposalContext) -> Proposal | None:
    """Run a coarse task where the finer one has run. Such pairs show how the two differ."""
    problem, encoded, costs = context.problem, context.encoded, context.budget.costs
    for task in coarse_tasks(problem):
        finer = problem.tasks[task].approximates or task
        if (
            costs[task] > DEAREST_PAIR * costs[finer]
            or context.ensemble.error_ratio(task) > USELESS_ERROR_RATIO
        ):
            continue
        begun = [
            design.awaits(finer, problem) or not design.lacks(finer, problem) for design in encoded.designs
        ]
        own = encoded.bare if task in problem.shared_tasks else encoded.placed
        for row in encoded.leading_designs(encoded.inside & own & begun, MOST_PAIRED):
            design = encoded.designs[row]
            affordable = context.budget.affords([*design.steps([task], problem), *context.prices.reserved])
            if affordable and (proposal := Proposal.towards(task, design, problem, "learn")):
                return proposal
    return None
