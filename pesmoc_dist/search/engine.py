"""The search: from a history to the next proposals.

In this order, a proposal is the task that a finished step such as a mesh was made for, a part of the initial
design, or the strategy's choice. For that, once a batch, the models are fitted and their Pareto sets drawn.
"""

from __future__ import annotations

import logging
import time
from collections import Counter
from dataclasses import replace

import numpy as np

from pesmoc_dist.analysis.estimates import FrontEstimates
from pesmoc_dist.analysis.questions import CHOICE, ModelQueries
from pesmoc_dist.analysis.stopping import StoppingRule
from pesmoc_dist.history.budget import BudgetLeft
from pesmoc_dist.history.designs import Designs, completing_tasks, designs_of
from pesmoc_dist.history.evaluations import History
from pesmoc_dist.history.reference import logged_reference
from pesmoc_dist.model.encoded import EncodedHistory
from pesmoc_dist.model.samples import Samples
from pesmoc_dist.problem import Problem
from pesmoc_dist.search.context import ProposalContext
from pesmoc_dist.search.follow_ups import after_step
from pesmoc_dist.search.initial import InitialDesign
from pesmoc_dist.search.policy import STRATEGIES
from pesmoc_dist.search.proposal import Proposal
from pesmoc_dist.search.shortlist import Shortlist

NUMERICAL_FAILURES = (ArithmeticError, np.linalg.LinAlgError)
NOTHING_WORTH_RUNNING = (
    "The rest of the budget completes no design, and no cheaper trial is worth its overhead."
)


class Search(ModelQueries):
    def __init__(self, problem: Problem, samples: Samples | None = None) -> None:
        super().__init__(problem, samples)
        self.exhausted = False  # whether the last call to `propose` ran out of designs
        self.why_ended: str | None = None  # a sentence, if it stopped with budget and designs left
        self._strategy, self._converged = STRATEGIES[problem.strategy], StoppingRule()
        self._initial = InitialDesign(problem, with_coarse=self._strategy.uses_models)
        self._estimates: FrontEstimates | None = None  # of the batch being proposed
        self._metrics: dict[str, float] = {}
        self._shortlist = Shortlist(self._predicted)
        self._wanted: dict[int, str] = {}  # by trial, the later task that a step was started for
        self._undefined: set[str] = set()  # the formulas that have been warned of

    def propose(self, history: History, n: int) -> list[Proposal]:
        """Up to n proposals, each of which takes the running trials and the earlier ones into account."""
        history = self._screen(history).snapshot()
        proposals: list[Proposal] = []
        self._estimates, self.exhausted, self.why_ended = None, False, None
        self._shortlist.runners_up.clear()
        for _ in range(n):
            began, before = time.perf_counter(), self.fallbacks.copy()
            budget = BudgetLeft(history)
            if budget.spent_up:
                break
            proposal = self._runner_up(proposals) or self._next(history, budget)
            if proposal is None:
                self._explain_end(history, budget)
                break
            metrics = {f"fallbacks/{kind}": float(self.fallbacks[kind]) for kind in self.fallbacks - before}
            metrics["seconds/propose"] = time.perf_counter() - began
            proposals.append(replace(proposal, metrics=proposal.metrics | metrics))
            trial = history.start(proposal.params, proposal.task, proposal.move)
            if proposal.wanted and proposal.wanted != proposal.task:
                self._wanted[trial.id] = proposal.wanted
        return proposals

    def _runner_up(self, earlier: list[Proposal]) -> Proposal | None:
        """While many trials of the only task are running, one search gives several more."""
        if not self._shortlist.runners_up:
            return None
        params = self.problem.space.decode(self._shortlist.runners_up.pop(0))
        return replace(earlier[-1], params=params, metrics=self._metrics)

    def _next(self, history: History, budget: BudgetLeft) -> Proposal | None:
        designs = designs_of(history)
        self._warn_of_undefined_formulas(designs)
        follow_up = after_step(history.problem, designs, budget, self._wanted)
        if proposal := follow_up or self._initial.propose(history, designs, budget):
            return proposal
        if self._strategy.uses_models:
            encoded = EncodedHistory(history.problem, designs, self._encoder)
            try:
                if not encoded.without_data():
                    return self._retrying(lambda: self._by_model(history, encoded, budget))
            except NUMERICAL_FAILURES:
                self._count(Counter(proposal=1))
        return self._initial.random(history, designs, budget)

    def _by_model(self, history: History, encoded: EncodedHistory, budget: BudgetLeft) -> Proposal | None:
        # Taken out until the choice is made, so that after any failure the models are fitted anew.
        estimates, self._estimates = self._estimates, None
        if estimates is None:
            estimates = self._begin_batch(history, encoded)
            self.why_ended = self._converged(history, self._ensemble, estimates)
            if self.why_ended:
                return None
        step, rng = history.next_id, self._rng(CHOICE, history)
        proposal = self._strategy.choose(
            ProposalContext(step, history, encoded, budget, self._ensemble, estimates, self._shortlist, rng)
        )
        self._estimates = estimates
        return proposal and replace(proposal, metrics=proposal.metrics | self._metrics)

    def _begin_batch(self, history: History, encoded: EncodedHistory) -> FrontEstimates:
        self._ensemble.update(encoded, commit=True)
        estimates = self._estimate_fronts(history, self._predicted)
        self._predicted, self._shortlist = estimates.predicted.x, Shortlist(self._shortlist.latest)
        if (reference := logged_reference(history)) is not None:
            self._metrics = {"predicted_hypervolume": estimates.predicted_volume(reference)}
        return estimates

    def _explain_end(self, history: History, budget: BudgetLeft) -> None:
        """Note why there is no proposal although the budget is not used up."""
        problem = history.problem
        if self.why_ended:
            return
        if budget.affords(completing_tasks(problem)):
            steps = {step for task in problem.tasks for step in problem.upstream(task)}
            self.exhausted = not any(trial.task in steps for trial in history.running)
        elif not history.running:
            self.why_ended = NOTHING_WORTH_RUNNING

    def _warn_of_undefined_formulas(self, designs: Designs) -> None:
        for output in self.problem.outputs:
            if output.formula is None or output.name in self._undefined:
                continue
            parts = set(output.formula.parts)
            lacking = (
                d for d in designs.values() if output.name not in d.readings and parts <= set(d.readings)
            )
            if design := next(lacking, None):
                self._undefined.add(output.name)
                logging.getLogger("pesmoc_dist").warning(
                    "formulas.%s is undefined at %s, so that design cannot be on the front. The run goes on.",
                    output.name,
                    design.params | {part: design.mean(part) for part in output.formula.parts},
                )
