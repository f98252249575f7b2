"""What both moves need in order to choose one trial: the state of the run, and a search over designs."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pesmoc_dist.acquisition.evidence import Aim
from pesmoc_dist.acquisition.maximise import maximise
from pesmoc_dist.acquisition.moves import distinct, mutate, row_keys
from pesmoc_dist.acquisition.pareto import non_dominated
from pesmoc_dist.model.compiled import Array, Mask
from pesmoc_dist.problem import Problem
from pesmoc_dist.search.budget import Allowance
from pesmoc_dist.search.ensemble import Ensemble
from pesmoc_dist.search.ledger import Ledger
from pesmoc_dist.search.outlook import Outlook

RECENT = 15  # designs whose failures make the search warier
# Rounds of local search. Only a confirmed design must be placed exactly, and a batch reuses its first search.
CONFIRM_ROUNDS, LEARN_ROUNDS, LATER_ROUNDS = 6, 3, 2
FEWEST_VOTERS = 3
SHORTLIST = 30
NOISY_KNOWN = 12  # points that stand for the recommended front when its values must be imagined
PATIENCE = 1.5  # at the start of a budget
CELLS = 25  # along an input; a shortlist holds one point of a cell


@dataclass
class Shortlist:
    """The good candidates of past searches, from which the next one starts."""

    latest: Array
    in_batch: dict[bool, Array] = field(default_factory=dict)  # by whether the move was to learn
    searches: int = 0  # in this batch

    def keep(self, learn: bool, best_first: Array) -> None:
        cells: dict[bytes, int] = {}
        for i, key in enumerate(row_keys(np.round(best_first * CELLS))):
            cells.setdefault(key, i)
        self.in_batch[learn] = best_first[list(cells.values())[: 2 * SHORTLIST]]
        self.latest, self.searches = self.in_batch[learn][:SHORTLIST], self.searches + 1


@dataclass(frozen=True)
class Turn:
    """`ledger` holds the earlier proposals of the batch as running."""

    step: int
    ledger: Ledger
    allowance: Allowance
    ensemble: Ensemble
    outlook: Outlook
    shortlist: Shortlist
    rng: np.random.Generator

    @property
    def problem(self) -> Problem:
        return self.ledger.problem

    @property
    def decoupled(self) -> bool:
        return len(self.problem.tasks) > 1

    @property
    def gives(self) -> Mask:
        """(tasks, outputs)"""
        names = self.problem.output_names
        return np.array([[name in task.outputs for name in names] for task in self.problem.tasks.values()])

    @cached_property
    def wariness(self) -> float:
        """The power of P(success) that weighs a score. It doubles with each recent failure.

        A failed trial teaches the outputs' models nothing, so its region keeps its allure while that of
        every other fades. No fixed power holds out against that.
        """
        return float(3 * 2 ** min(sum(bool(design.failed) for design in self.ledger.designs[-RECENT:]), 5))

    @property
    def patience(self) -> float:
        """The power of novelty that weighs a stake. It falls to 0 with the budget.

        With noise, the best bet of the moment often lies beside an evaluated design, and teaches little.
        It will still be there at the end, when nothing learnt can be used any more.
        """
        progress = self.allowance.progress
        if progress is None or not self.ledger.noisy or self.decoupled or self.problem.strategy != "auto":
            return 0.0
        return PATIENCE * max(1.0 - progress, 0.0)

    def running(self, move: str | None = None) -> Mask:
        """The designs with a trial under way; of that move, if one is given."""
        moves = [design.running.values() for design in self.ledger.designs]
        return np.array([move in each if move else bool(each) for each in moves], dtype=bool)

    def owed(self) -> list[str]:
        """The tasks that the confirmations under way will need; the budget keeps room for them."""
        under_way = np.flatnonzero(self.running("confirm"))
        return [task for row in under_way for task in self.ledger.designs[row].to_do(self.problem)]

    def aim(self, learn: bool, under_way: Mask) -> Aim:
        """Confirming improves on the evaluated front, and learning on the recommended one as well.

        The designs `under_way` join that front with values yet unknown. With noise, all its values are.
        """
        ledger, outlook = self.ledger, self.outlook
        front, unsure = outlook.settled, ledger.x[under_way]
        if ledger.noisy:
            hoped = outlook.known.thinned(NOISY_KNOWN).x if learn else unsure[:0]
            unsure = distinct(np.concatenate([unsure, ledger.x[outlook.contenders], hoped]))
        elif learn:
            front = np.concatenate([front, outlook.known.values])
        stake = not learn or self.problem.strategy != "pesmoc"
        front, pending = front[non_dominated(front)], ledger.pending(learn | ~under_way)
        return Aim(
            learn, stake, front, unsure, pending, outlook.reference, outlook.units, patience=self.patience
        )

    def _voters(self) -> frozenset[int]:
        """Later trials of a batch hear ever fewer samples, in turn. That is cheap, and varies the batch."""
        samples, earlier = self.problem.method.samples, self.shortlist.searches
        count = max(FEWEST_VOTERS, 2 * samples // (earlier + 2))
        return frozenset((FEWEST_VOTERS * earlier + i) % samples for i in range(count))

    def search(self, aim: Aim, score: Callable[[Array], Array], also: Array) -> Array | None:
        """The best point by `score`, which is -inf for what may not be proposed. It tries `also` too."""
        space, learn, known = self.problem.space, aim.gains, self.outlook.known
        seeds = np.concatenate([known.x, self.ensemble.evidence.designs[:10], self.shortlist.latest])
        seeds = seeds if len(seeds) else space.sample(8, self.rng)
        if learn in self.shortlist.in_batch:
            self.ensemble.aim(self.step, replace(aim, voters=self._voters()), None)
            pool, rounds = [self.shortlist.in_batch[learn], mutate(seeds, 32, space, self.rng)], LATER_ROUNDS
        else:
            pool = [
                self.ensemble.aim(self.step, aim, seeds),
                self.shortlist.latest,
                known.x[: 0 if learn else None],
            ]
            rounds = LEARN_ROUNDS if learn else CONFIRM_ROUNDS
        points, scores = maximise(score, np.concatenate([*pool, also, seeds[:1]]), rounds, space, self.rng)
        if scores[0] == -math.inf:
            # More designs than were ever evaluated must hold a new one, if any is left.
            fresh = space.sample(len(self.ledger.designs) + 64, self.rng)
            points, scores = maximise(score, fresh, 0, space, self.rng)
        self.shortlist.keep(learn, points)
        return points[0] if scores[0] > -math.inf else None
