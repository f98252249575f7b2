"""The two moves of the search, and the rule that picks between them.

Learn     run the task, at the design, that tells most about the Pareto set per cost.
Confirm   run the design that most improves the evaluated front, one task after another.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from pesmoc_dist.acquisition.evidence import Aim
from pesmoc_dist.acquisition.maximise import maximise
from pesmoc_dist.acquisition.moves import mutate, row_keys
from pesmoc_dist.acquisition.pareto import non_dominated
from pesmoc_dist.acquisition.scorer import log_merit
from pesmoc_dist.model.compiled import Array, Mask
from pesmoc_dist.search.budget import Allowance
from pesmoc_dist.search.ensemble import Ensemble
from pesmoc_dist.search.ledger import Ledger
from pesmoc_dist.search.outlook import Outlook
from pesmoc_dist.search.proposal import Proposal

CONFIRM_FROM = 0.7  # of the budget
CONFIRM_FROM_DECOUPLED = 0.6
SAFETY_POWER = 4.0  # a failed trial teaches the models nothing, so its region would keep its allure for good
ROUNDS, LATER_ROUNDS = 5, 2  # of local search, for the first proposal of a batch and for the others
CARRIED = 30  # candidates handed on from one proposal to the next


class Strategy:
    """Proposes one trial after another on the same models: a batch."""

    def __init__(self, ensemble: Ensemble, outlook: Outlook, carried: Array) -> None:
        self.ensemble, self.outlook, self.carried = ensemble, outlook, carried
        self.problem = problem = ensemble.ledger.problem
        self.decoupled = len(problem.tasks) > 1
        self.noisy = any(output.noise != 0 for output in problem.outputs)
        self.hope, self.known, self.shown = outlook.volumes(outlook.reference)
        names = problem.output_names
        self.gives = np.array([[name in task.outputs for name in names] for task in problem.tasks.values()])
        self._nominees: dict[bool, Array] = {}

    def propose(
        self, step: int, ledger: Ledger, allowance: Allowance, rng: np.random.Generator
    ) -> Proposal | None:
        """`ledger` holds the earlier proposals of the batch as running."""
        self.step, self.ledger, self.allowance, self.rng = step, ledger, allowance, rng
        if self._should_learn():
            return self._learn()
        # What is left may complete no design, and still pay for a cheap task.
        return self._confirm() or (self._learn() if self.decoupled else None)

    def _should_learn(self) -> bool:
        strategy, progress = self.problem.strategy, self.allowance.progress or 0.0
        if strategy == "pesmoc" and not self.decoupled:
            return True
        if strategy == "ehvi" or progress >= (CONFIRM_FROM_DECOUPLED if self.decoupled else CONFIRM_FROM):
            return False
        return strategy == "pesmoc" or self.hope - self.known > self.known - self.shown

    def _running(self, move: str | None = None) -> Mask:
        moves = [design.running.values() for design in self.ledger.designs]
        return np.array([move in each if move else bool(each) for each in moves], dtype=bool)

    def _aim(self, gains: bool, front: Array, unsure: Mask) -> Aim:
        stake = not gains or self.problem.strategy != "pesmoc"
        pending = self.ledger.pending(gains | ~unsure)
        return Aim(
            gains, stake, front, self.ledger.x[unsure], pending, self.outlook.reference, self.outlook.units
        )

    def _search(self, aim: Aim, score: Callable[[Array], Array], extra: Array) -> Array | None:
        """The best point by `score`, which is -inf for what may not be proposed."""
        space, first = self.problem.space, aim.gains not in self._nominees
        seeds = np.concatenate([self.outlook.known.x, self.ensemble.evidence.designs[:10], self.carried])
        seeds = seeds if len(seeds) else space.sample(8, self.rng)
        nominees = self.ensemble.aim(self.step, aim, seeds if first else None)
        if first:
            pool = [nominees, self.carried, self.outlook.known.x]
        else:
            pool = [self._nominees[aim.gains], mutate(seeds, 32, space, self.rng)]
        start = np.concatenate([*pool, extra, seeds[:1]])
        points, scores = maximise(score, start, ROUNDS if first else LATER_ROUNDS, space, self.rng)
        if scores[0] == -math.inf:
            points, scores = maximise(
                score, space.sample(len(self.ledger.designs) + 64, self.rng), 0, space, self.rng
            )
        self._nominees[aim.gains] = _diverse(points, 2 * CARRIED)
        self.carried = self._nominees[aim.gains][:CARRIED]
        return points[0] if scores[0] > -math.inf else None

    def _learn(self) -> Proposal | None:
        tasks = list(self.problem.tasks)
        owed = self._owed()
        prices = np.array(
            [self.allowance.costs[t] if self.allowance.affords([t, *owed]) else math.inf for t in tasks]
        )
        best_gains = np.full(len(tasks), -math.inf)

        def per_task(points: Array) -> Array:
            log_stake, gains, safety = self.ensemble.score(points)
            task_gains = self.gives @ gains
            np.maximum(best_gains, task_gains.max(1), out=best_gains)
            merit = log_merit(task_gains, aim.stake) - np.log(prices + 1e-12)[:, None]
            for i, row in enumerate(self.ledger.rows_at(points)):
                if row is not None:
                    to_do = self.ledger.designs[row].to_do(self.problem)
                    merit[[task not in to_do for task in tasks], i] = -math.inf
            return np.asarray(merit + log_stake + SAFETY_POWER * safety)

        front = np.concatenate([self.outlook.known.values, self.outlook.shown])
        aim = self._aim(True, front[non_dominated(front)], self._running())
        point = self._search(aim, lambda points: per_task(points).max(0), self.ledger.x[:0])
        if point is None:
            return None
        proposal = Proposal(
            self.ledger.params_at(point),
            tasks[per_task(point[None]).argmax() if self.decoupled else 0],
            "learn",
        )
        return replace(
            proposal, metrics={f"gain/{task}": float(g) for task, g in zip(tasks, best_gains, strict=True)}
        )

    def _owed(self) -> list[str]:
        """The tasks that the confirmations under way will need; the budget keeps room for them."""
        under_way = [d for d in self.ledger.designs if "confirm" in d.running.values()]
        return [task for design in under_way for task in design.to_do(self.problem)]

    def _refuted(self) -> Mask:
        """Designs that a noise-free reading has put off the front."""
        ledger, k = self.ledger, len(self.problem.objectives)
        exact = np.array([output.noise == 0 for output in self.problem.outputs])
        refuted = ledger.violations[:, exact].any(1)
        if exact.all():
            refuted |= (self.outlook.shown[:, None] <= ledger.values[:, :k]).all(2).any(0)
        return np.asarray(refuted)

    def _confirm(self) -> Proposal | None:
        ledger, costs, owed = self.ledger, self.allowance.costs, self._owed()
        under_way = self._running("confirm" if self.decoupled else None)

        def price(tasks: list[str]) -> float:
            fits = tasks and self.allowance.affords([*tasks, *owed])
            return sum(costs[task] for task in tasks) if fits else math.inf

        closed = ~ledger.inside | self._refuted() | self._running()
        prices = [
            math.inf if shut else price(d.to_do(self.problem))
            for d, shut in zip(ledger.designs, closed, strict=True)
        ]
        new_price = price(list(costs))

        def score(points: Array) -> Array:
            log_stake, _, safety = self.ensemble.score(points)
            cost = np.array(
                [new_price if row is None else prices[row] for row in self.ledger.rows_at(points)]
            )
            return np.asarray(log_stake + SAFETY_POWER * safety - np.log(cost + 1e-12))

        begun = np.isfinite(prices)
        point = None
        if begun.any() or new_price < math.inf:
            unsure = under_way.copy()
            unsure[ledger.leading_designs(ledger.complete)] = self.noisy
            front = self.outlook.shown[: 0 if self.noisy else None]
            point = self._search(self._aim(False, front, unsure), score, ledger.x[begun][-100:])
        if (
            point is None
        ):  # rather than leave a slot idle, go on with a design before its last task has reported
            waiting = [row for row in np.flatnonzero(under_way) if ledger.designs[row].to_do(self.problem)]
            if not waiting:
                return None
            point = ledger.x[waiting[0]]
        task = self._likeliest_to_refute(point)
        return Proposal(self.ledger.params_at(point), task, "confirm") if task else None

    def _likeliest_to_refute(self, point: Array) -> str | None:
        """Of the design's remaining tasks, the one with the best chance per cost of ruling it out."""
        row = self.ledger.rows_at(point[None])[0]
        to_do = list(self.problem.tasks) if row is None else self.ledger.designs[row].to_do(self.problem)
        to_do = [task for task in to_do if self.allowance.affords([task])]
        if len(to_do) < 2:
            return to_do[0] if to_do else None
        forecast, shown = self.ensemble.forecast(point[None]), self.outlook.shown
        passes, median, sd = forecast.holds[:, 0].copy(), forecast.median[:, 0], forecast.sd[:, 0]
        for k in range(shown.shape[1]):
            rivals = np.delete(shown <= median[: shown.shape[1]], k, axis=1).all(1)
            limit = shown[rivals, k].min(initial=self.outlook.reference[k])
            passes[k] *= ndtr((limit - median[k]) / sd[k]) if sd[k] > 0 else 1.0
        refutes = dict(zip(self.problem.tasks, 1.0 - np.where(self.gives, passes, 1.0).prod(1), strict=True))
        return max(to_do, key=lambda task: (refutes[task] + 1e-3) / (self.allowance.costs[task] + 1e-12))


def _diverse(points: Array, count: int) -> Array:
    """The leading points, one for each cell of a coarse grid."""
    cells: dict[bytes, int] = {}
    for i, key in enumerate(row_keys(np.round(points * 25))):
        cells.setdefault(key, i)
    return points[list(cells.values())[:count]]
