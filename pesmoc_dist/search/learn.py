"""Learn: run the task, at the design, that tells most about the Pareto set for its cost."""

from __future__ import annotations

import math

import numpy as np

from pesmoc_dist.acquisition.scorer import log_merit
from pesmoc_dist.model.compiled import Array
from pesmoc_dist.search.proposal import Proposal
from pesmoc_dist.search.turn import Turn


def learn(turn: Turn) -> Proposal | None:
    ledger, allowance, gives, owed = turn.ledger, turn.allowance, turn.gives, turn.owed()
    tasks, aim = list(turn.problem.tasks), turn.aim(True, turn.running())
    log_prices = np.array([[allowance.log_price([task], owed)] for task in tasks])
    if log_prices.min() == math.inf:
        return None
    best_gains = np.full(len(tasks), -math.inf)

    def per_task(points: Array) -> Array:
        log_stake, gains, safety = turn.ensemble.score(points)
        task_gains = gives @ gains
        np.maximum(best_gains, task_gains.max(1), out=best_gains)
        merit = log_merit(task_gains, aim.stake) - log_prices
        for i, row in enumerate(ledger.rows_at(points)):
            if row is not None:
                to_do = ledger.designs[row].to_do(turn.problem)
                merit[[task not in to_do for task in tasks], i] = -math.inf
        return np.asarray(merit + log_stake + turn.wariness * safety)

    point = turn.search(aim, lambda points: per_task(points).max(0), ledger.x[:0])
    if point is None:
        return None
    task = tasks[per_task(point[None]).argmax() if turn.decoupled else 0]
    metrics = {f"gain/{name}": float(gain) for name, gain in zip(tasks, best_gains, strict=True)}
    return Proposal(ledger.params_at(point), task, "learn", metrics)
