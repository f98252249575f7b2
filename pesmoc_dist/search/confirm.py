"""Confirm: evaluate the design that most improves the evaluated front for what it still costs.

With several tasks they run one after another, and the choice is made anew after each. So a design that a
cheap task refutes, or merely outdates, never pays for a dear one.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import ndtr

from pesmoc_dist.model.compiled import Array, Mask
from pesmoc_dist.search.proposal import Proposal
from pesmoc_dist.search.turn import Turn

MOST_BEGUN = 100  # partly measured designs that are weighed, the latest ones
SLIM_CHANCE = 1e-3  # added to each chance of refuting, so that among safe tasks the cheapest goes first


def confirm(turn: Turn) -> Proposal | None:
    under_way = turn.running("confirm" if turn.decoupled else None)
    point = _best_design(turn, under_way)
    if point is None:
        # Rather than leave a slot idle, go on with a design before its last task has reported.
        waiting = [row for row in np.flatnonzero(under_way) if turn.ledger.designs[row].to_do(turn.problem)]
        if not waiting:
            return None
        point = turn.ledger.x[waiting[0]]
    task = _likeliest_to_refute(turn, point)
    return Proposal(turn.ledger.params_at(point), task, "confirm") if task else None


def _refuted(turn: Turn) -> Mask:
    """Designs that a noise-free reading has put off the front."""
    ledger, shown = turn.ledger, turn.outlook.shown
    exact = [output.noise == 0 for output in turn.problem.outputs]
    refuted = np.asarray(ledger.violations[:, exact].any(1))
    if not ledger.noisy:
        partial = np.flatnonzero(~ledger.complete)
        refuted[partial] |= (shown[:, None] <= ledger.values[partial, : shown.shape[1]]).all(2).any(0)
    return refuted


def _best_design(turn: Turn, under_way: Mask) -> Array | None:
    ledger, allowance, owed = turn.ledger, turn.allowance, turn.owed()
    log_prices = np.full(len(ledger.designs), math.inf)
    for row in np.flatnonzero(ledger.inside & ~ledger.complete & ~_refuted(turn) & ~turn.running()):
        log_prices[row] = allowance.log_price(ledger.designs[row].to_do(turn.problem), owed)
    new_price, begun = allowance.log_price(list(turn.problem.tasks), owed), np.isfinite(log_prices)
    if new_price == math.inf and not begun.any():
        return None

    def score(points: Array) -> Array:
        log_stake, _, safety = turn.ensemble.score(points)
        prices = [new_price if row is None else log_prices[row] for row in ledger.rows_at(points)]
        return np.asarray(log_stake + turn.wariness * safety - prices)

    return turn.search(turn.aim(False, under_way), score, ledger.x[begun][-MOST_BEGUN:])


def _likeliest_to_refute(turn: Turn, point: Array) -> str | None:
    """Of the design's remaining tasks, the one with the best chance per cost of ruling it out."""
    row = turn.ledger.rows_at(point[None])[0]
    to_do = list(turn.problem.tasks) if row is None else turn.ledger.designs[row].to_do(turn.problem)
    to_do = [task for task in to_do if turn.allowance.affords([task])]
    if len(to_do) < 2:
        return to_do[0] if to_do else None
    chances = 1.0 - np.where(turn.gives, _passes(turn, point), 1.0).prod(1)
    refutes = dict(zip(turn.problem.tasks, np.log(chances + SLIM_CHANCE), strict=True))
    return max(to_do, key=lambda task: refutes[task] - turn.allowance.log_price([task], []))


def _passes(turn: Turn, point: Array) -> Array:
    """Per output, the chance that it keeps the design on the front if the others turn out as predicted."""
    forecast, shown = turn.ensemble.forecast(point[None]), turn.outlook.shown
    passes, median, sd = forecast.holds[:, 0].copy(), forecast.median[:, 0], forecast.sd[:, 0]
    for k in np.flatnonzero(sd[: shown.shape[1]] > 0):
        rivals = np.delete(shown <= median[: shown.shape[1]], k, axis=1).all(1)
        limit = shown[rivals, k].min(initial=turn.outlook.reference[k])
        passes[k] *= ndtr((limit - median[k]) / sd[k])
    return passes
