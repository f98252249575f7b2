"""The state of a run at one proposal, and what candidates are therefore scored against."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pesmoc_dist.acquisition.sample import ScoringEnsemble
from pesmoc_dist.acquisition.score import AcquisitionSpec, ScoreSettings
from pesmoc_dist.analysis.estimates import FrontEstimates
from pesmoc_dist.history.budget import BudgetLeft
from pesmoc_dist.history.designs import completing_tasks, fine_tasks
from pesmoc_dist.history.evaluations import History
from pesmoc_dist.model.encoded import EncodedHistory
from pesmoc_dist.numerics import Array, Mask
from pesmoc_dist.numerics.moves import distinct, row_keys
from pesmoc_dist.numerics.pareto import non_dominated
from pesmoc_dist.problem import Problem
from pesmoc_dist.search.prices import Prices

SHORTLIST = 30
CELLS = 25  # along an input; a shortlist holds one point of a cell

FANTASIZED_PREDICTIONS = 12  # points that stand for the predicted front when its values must be drawn


@dataclass
class Shortlist:
    """The good candidates of past searches, from which the next one starts."""

    latest: Array
    in_batch: dict[bool, Array] = field(default_factory=dict)  # by whether the move was to learn
    searches: int = 0  # in this batch
    runners_up: list[Array] = field(default_factory=list)  # of the last search, which may run beside its best

    def keep(self, best_first: Array, *, learning: bool) -> None:
        cells: dict[bytes, int] = {}
        for i, key in enumerate(row_keys(np.round(best_first * CELLS))):
            cells.setdefault(key, i)
        self.in_batch[learning] = best_first[list(cells.values())[: 2 * SHORTLIST]]
        self.latest, self.searches = self.in_batch[learning][:SHORTLIST], self.searches + 1


@dataclass(frozen=True)
class ProposalContext:
    """`history` and `encoded` hold the earlier proposals of the batch as running."""

    step: int
    history: History
    encoded: EncodedHistory
    budget: BudgetLeft
    ensemble: ScoringEnsemble
    estimates: FrontEstimates
    shortlist: Shortlist
    rng: np.random.Generator

    @property
    def problem(self) -> Problem:
        return self.encoded.problem

    @property
    def decoupled(self) -> bool:
        """Whether a complete design takes results from several tasks."""
        return len(fine_tasks(self.problem)) > 1

    @cached_property
    def prices(self) -> Prices:
        """They keep room in the budget for the tasks that the confirmations under way will need."""
        under_way = np.flatnonzero(self.running("confirm"))
        reserved = [task for row in under_way for task in self.encoded.designs[row].to_do(self.problem)]
        return Prices(self.history, self.budget, reserved if self.decoupled else [])

    def running(self, move: str | None = None, *, with_coarse: bool = True) -> Mask:
        """The designs with a trial under way; of that move, if one is given."""
        problem = self.problem
        tasks = set(problem.tasks if with_coarse else completing_tasks(problem))
        trials = (design.running.items() for design in self.encoded.designs)
        return np.array([any(t in tasks and move in (None, why) for t, why in each) for each in trials], bool)

    def spec(self, settings: ScoreSettings, under_way: Mask) -> AcquisitionSpec:
        """Confirming improves on the evaluated front, and learning on the predicted one as well.

        The designs `under_way` join that front with drawn values. With noise, all its values are drawn.
        """
        encoded, estimates, learning = self.encoded, self.estimates, settings.with_gains
        front, fantasized = estimates.settled, encoded.x[under_way]
        if not self.ensemble.exact.all():
            predicted = estimates.predicted.thinned(FANTASIZED_PREDICTIONS).x if learning else fantasized[:0]
            fantasized = distinct(np.concatenate([fantasized, encoded.x[estimates.contenders], predicted]))
        elif learning:
            front = np.concatenate([front, estimates.predicted.values])
        return AcquisitionSpec(
            **vars(settings),
            front=front[non_dominated(front)],
            fantasy_points=fantasized,
            pending=encoded.pending(learning | ~under_way),
            reference=estimates.reference,
            units=estimates.units,
            far_references=estimates.far_references,
        )
