"""The learn move: run the task, at the design, that tells most about the Pareto set for its cost."""

from __future__ import annotations

import math

import numpy as np

from pesmoc_dist.acquisition.score import AcquisitionSpec, Terms, log_score, log_value, task_gains
from pesmoc_dist.history.designs import with_upstream
from pesmoc_dist.numerics import Array, Mask
from pesmoc_dist.search.candidates import best_design
from pesmoc_dist.search.context import ProposalContext
from pesmoc_dist.search.policy import Move
from pesmoc_dist.search.prices import REQUIRED_RETURN
from pesmoc_dist.search.proposal import Proposal


def _log_prices(context: ProposalContext, points: Array, of_new_design: Array) -> Array:
    """(tasks, n): of each task with the steps that it still needs; infinite where it cannot start."""
    problem, encoded = context.problem, context.encoded
    log_prices = np.repeat(of_new_design[:, None], len(points), axis=1)
    for i, row in enumerate(encoded.rows_at(points)):
        if row is not None:
            design = encoded.designs[row]
            steps = [
                design.steps([t], problem) if design.next_step(t, problem) else [] for t in encoded.tasks
            ]
            log_prices[:, i] = [context.prices.log_price(each) for each in steps]
    return log_prices


def _not_worth_it(context: ProposalContext, terms: Terms, spec: AcquisitionSpec, log_prices: Array) -> Mask:
    """(tasks, n): the cheap trials whose price would do more good in complete designs."""
    encoded, prices = context.encoded, context.prices
    value = log_value(terms, encoded.task_measurements, len(context.problem.measured))
    if spec.with_ehvi:  # without it, a design is taken to be as promising as any other
        value -= prices.log_design_value(int(encoded.complete.sum()), len(context.problem.objectives))
    cheap = np.array([[task in prices.cheap] for task in encoded.tasks])
    return np.asarray(cheap & (value - log_prices < math.log(REQUIRED_RETURN)))


def learn(context: ProposalContext, move: Move) -> Proposal | None:
    """None if the budget pays for no task, no design is left, or no trial is worth its overhead."""
    encoded, tasks, measures = context.encoded, context.encoded.tasks, context.encoded.task_measurements
    spec = context.spec(move.score, context.running())
    of_new_design = np.array([context.prices.log_price(with_upstream([t], context.problem)) for t in tasks])
    if of_new_design.min() == math.inf:
        return None
    best_gains = np.full(len(tasks), -math.inf)

    def per_task(points: Array) -> Array:
        terms, log_prices = context.ensemble.terms(points), _log_prices(context, points, of_new_design)
        np.maximum(best_gains, task_gains(terms, measures).max(1), out=best_gains)
        if context.prices.cheap:
            log_prices[_not_worth_it(context, terms, spec, log_prices)] = math.inf
        return log_score(terms, spec, measures, log_prices)

    point = best_design(context, move, spec, lambda points: per_task(points).max(0), encoded.x[:0])
    if point is None:
        return None
    task = tasks[per_task(point[None]).argmax() if len(tasks) > 1 else 0]
    metrics = {f"gain/{name}": float(gain) for name, gain in zip(tasks, best_gains, strict=True)}
    return Proposal.towards(task, encoded.design_at(point), context.problem, "learn", metrics)
