"""The confirm move: evaluate the design that most improves the evaluated front for what it still costs.

With several tasks they run one after another, and the choice is made anew after each. So a design that a
cheap task refutes, or merely outdates, never pays for a dear one.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import ndtr

from pesmoc_dist.acquisition.score import AcquisitionSpec, log_score
from pesmoc_dist.history.designs import Design, completing_tasks, fine_tasks
from pesmoc_dist.numerics import Array, Mask
from pesmoc_dist.search.candidates import best_design
from pesmoc_dist.search.context import ProposalContext
from pesmoc_dist.search.policy import Move
from pesmoc_dist.search.proposal import Proposal

MOST_BEGUN = 100  # partly measured designs that are weighed, the latest ones
SLIM_CHANCE = 1e-3  # added to each chance of refuting, so that among safe tasks the cheapest goes first


def confirm(context: ProposalContext, move: Move) -> Proposal | None:
    problem, encoded = context.problem, context.encoded
    under_way = context.running("confirm" if context.decoupled else None, with_coarse=False)
    point = _most_improving(context, move, context.spec(move.score, under_way))
    if point is None:
        # Rather than leave a slot idle, go on with a design before its last task has reported.
        waiting = [row for row in np.flatnonzero(under_way) if _can_start(context, encoded.designs[row])]
        if not waiting:
            return None
        point = encoded.x[waiting[0]]
    design = encoded.design_at(point)
    tasks = _can_start(context, design)
    if not tasks:
        return None
    return Proposal.towards(_likeliest_to_refute(context, point, design, tasks), design, problem, "confirm")


def _can_start(context: ProposalContext, design: Design) -> list[str]:
    """The design's remaining tasks that wait for nothing, and that the budget pays for."""
    problem = context.problem
    tasks = [task for task in fine_tasks(problem) if design.next_step(task, problem)]
    return [task for task in tasks if context.budget.affords(design.steps([task], problem))]


def _refuted(context: ProposalContext) -> Mask:
    """Designs that an exact reading has put off the front."""
    encoded, evaluated = context.encoded, context.estimates.evaluated
    refuted = np.asarray(encoded.violations[:, context.ensemble.exact].any(1))
    if context.ensemble.exact.all():
        partial = np.flatnonzero(~encoded.complete)
        refuted[partial] |= (
            (evaluated[:, None] <= encoded.values[partial, : evaluated.shape[1]]).all(2).any(0)
        )
    return refuted


def _most_improving(context: ProposalContext, move: Move, spec: AcquisitionSpec) -> Array | None:
    problem, encoded, prices = context.problem, context.encoded, context.prices
    log_prices = np.full(len(encoded.designs), math.inf)
    idle = ~context.running(with_coarse=False)
    for row in np.flatnonzero(encoded.inside & ~encoded.complete & ~_refuted(context) & idle):
        log_prices[row] = prices.log_price(encoded.designs[row].to_do(problem))
    of_new_design = prices.log_price(completing_tasks(problem))
    begun = np.isfinite(log_prices)
    if of_new_design == math.inf and not begun.any():
        return None

    def score(points: Array) -> Array:
        each = np.array(
            [of_new_design if row is None else log_prices[row] for row in encoded.rows_at(points)]
        )
        return np.asarray(log_score(context.ensemble.terms(points), spec, encoded.task_measurements, each)[0])

    return best_design(context, move, spec, score, encoded.x[begun][-MOST_BEGUN:])


def _likeliest_to_refute(context: ProposalContext, point: Array, design: Design, tasks: list[str]) -> str:
    """The task with the best chance per cost of ruling the design out."""
    if len(tasks) == 1:
        return tasks[0]
    problem, passes = context.problem, _passes(context, point)

    def chance_per_cost(task: str) -> float:
        given = set(problem.tasks[task].outputs)
        decides = [not given.isdisjoint(o.parts) for o in problem.outputs]
        cost = sum(context.budget.costs[step] for step in design.steps([task], problem))
        return float(1.0 - passes[decides].prod() + SLIM_CHANCE) / max(cost, 1e-300)

    return max(tasks, key=chance_per_cost)


def _passes(context: ProposalContext, point: Array) -> Array:
    """Per output, the chance that it keeps the design on the front if the others turn out as predicted."""
    forecast, evaluated = context.ensemble.forecast(point[None]), context.estimates.evaluated
    passes, median, sd = forecast.holds[:, 0].copy(), forecast.median[:, 0], forecast.sd[:, 0]
    for k in np.flatnonzero(sd[: evaluated.shape[1]] > 0):
        rivals = np.delete(evaluated <= median[: evaluated.shape[1]], k, axis=1).all(1)
        limit = evaluated[rivals, k].min(initial=context.estimates.reference[k])
        passes[k] *= ndtr((limit - median[k]) / sd[k])
    return passes
