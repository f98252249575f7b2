"""The state of a run at one proposal, and what candidates are therefore scored against."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pesmoc_dist.acquisition.inputs import AcquisitionSpec
from pesmoc_dist.analysis.estimates import FrontEstimates
from pesmoc_dist.history.budget import BudgetLeft
from pesmoc_dist.history.designs import completing_tasks, fine_tasks
from pesmoc_dist.history.evaluations import History
from pesmoc_dist.model.encoded import EncodedHistory
from pesmoc_dist.model.ensemble import Ensemble
from pesmoc_dist.numerics import Mask
from pesmoc_dist.numerics.moves import distinct
from pesmoc_dist.numerics.pareto import non_dominated
from pesmoc_dist.problem import Problem
from pesmoc_dist.search.prices import Prices
from pesmoc_dist.search.shortlist import Shortlist

LEAST_SUCCESS_EXPONENT, MOST_DOUBLINGS = 3, 5
RECENT_DESIGNS = 15  # whose failures double that exponent
FIRST_NOVELTY_EXPONENT = 1.5  # at the start of a budget
FANTASIZED_PREDICTIONS = 12  # points that stand for the predicted front when its values must be drawn


@dataclass(frozen=True)
class ProposalContext:
    """`history` and `encoded` hold the earlier proposals of the batch as running."""

    step: int
    history: History
    encoded: EncodedHistory
    budget: BudgetLeft
    ensemble: Ensemble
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

    @property
    def success_exponent(self) -> float:
        """The power of P(success) in the score. It doubles with each recent failure.

        A failed trial teaches the outputs' models nothing, so its region stays attractive while every
        other one fades. No fixed power holds out against that.
        """
        problem, fine = self.problem, fine_tasks(self.problem)
        tried = [
            d
            for d in self.encoded.designs
            if not d.approximations or not d.finished.isdisjoint(fine) or d.failed
        ]
        failures = sum(
            any(design.has_failed(task, problem) for task in fine) for design in tried[-RECENT_DESIGNS:]
        )
        return float(LEAST_SUCCESS_EXPONENT * 2 ** min(failures, MOST_DOUBLINGS))

    @property
    def novelty_exponent(self) -> float:
        """The power of novelty in the score of a strategy that uses it. It falls to 0 with the budget.

        With noise, the best bet of the moment often lies beside an evaluated design, and teaches little.
        It will still be there at the end, when nothing learnt can be used any more.
        """
        if self.budget.progress is None or not self.encoded.noisy or self.decoupled:
            return 0.0
        return FIRST_NOVELTY_EXPONENT * max(1.0 - self.budget.progress, 0.0)

    def running(self, move: str | None = None, *, with_coarse: bool = True) -> Mask:
        """The designs with a trial under way; of that move, if one is given."""
        problem = self.problem
        tasks = set(problem.tasks if with_coarse else completing_tasks(problem))
        trials = (design.running.items() for design in self.encoded.designs)
        return np.array([any(t in tasks and move in (None, why) for t, why in each) for each in trials], bool)

    def spec(
        self, under_way: Mask, *, learning: bool, with_ehvi: bool, with_novelty: bool
    ) -> AcquisitionSpec:
        """Confirming improves on the evaluated front, and learning on the predicted one as well.

        The designs `under_way` join that front with drawn values. With noise, all its values are drawn.
        """
        encoded, estimates = self.encoded, self.estimates
        front, fantasized = estimates.settled, encoded.x[under_way]
        if encoded.noisy:
            predicted = estimates.predicted.thinned(FANTASIZED_PREDICTIONS).x if learning else fantasized[:0]
            fantasized = distinct(np.concatenate([fantasized, encoded.x[estimates.contenders], predicted]))
        elif learning:
            front = np.concatenate([front, estimates.predicted.values])
        return AcquisitionSpec(
            with_gains=learning,
            with_ehvi=with_ehvi,
            front=front[non_dominated(front)],
            fantasy_points=fantasized,
            pending=encoded.pending(learning | ~under_way),
            reference=estimates.reference,
            units=estimates.units,
            novelty_exponent=self.novelty_exponent if with_novelty else 0.0,
            success_exponent=self.success_exponent,
        )
