"""The search: from a history to the next proposals.

In this order, a proposal is the task that a finished step such as a mesh was made for, a part of the initial
design, or the strategy's choice. For that, once a batch, the models are fitted and their Pareto sets drawn.
"""

from __future__ import annotations

import logging
import time
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from pesmoc_dist.analysis.estimates import FrontEstimates
from pesmoc_dist.analysis.questions import Analysis
from pesmoc_dist.analysis.stopping import StoppingRule
from pesmoc_dist.history.budget import BudgetLeft
from pesmoc_dist.history.designs import Designs, coarse_tasks, completing_tasks, designs_of
from pesmoc_dist.history.evaluations import History
from pesmoc_dist.history.reference import logged_reference
from pesmoc_dist.model.encoded import EncodedHistory
from pesmoc_dist.model.ensemble import DEFAULT_MODEL
from pesmoc_dist.model.interface import NUMERICAL_FAILURES, Model
from pesmoc_dist.model.samples import Samples
from pesmoc_dist.problem import Problem
from pesmoc_dist.search import robust
from pesmoc_dist.search.confirm import confirm
from pesmoc_dist.search.context import ProposalContext, Shortlist
from pesmoc_dist.search.follow_ups import after_step, coarse_pair
from pesmoc_dist.search.initial import InitialDesign
from pesmoc_dist.search.learn import learn
from pesmoc_dist.search.policy import STRATEGIES, Settings, Strategy, settle
from pesmoc_dist.search.proposal import Proposal

CHOICE = 103  # a stream of random numbers
NOTHING_WORTH_RUNNING = (
    "The rest of the budget completes no design, and no cheaper trial is worth its overhead."
)


def _choose(context: ProposalContext, settings: Settings) -> Proposal | None:
    """The next trial; None if neither move finds one."""
    if context.problem.robust:
        return coarse_pair(context) or robust.choose(context, settings)
    learning = cache(partial(learn, context, settings.learn))
    confirming = partial(confirm, context, settings.confirm)
    # A coarse trial comes first whenever it wins on gain per cost and is worth its price.
    if coarse := coarse_tasks(context.problem):
        proposal = coarse_pair(context) or learning()
        if proposal and proposal.wanted in coarse:
            return proposal
    first, second = (learning, confirming) if settings.learns_first else (confirming, learning)
    # Either may find nothing: what is left can complete no design and yet pay for a cheap task, say.
    return first() or (second() if context.decoupled else None)


class Search:
    """For one thread at a time. It never changes the history that it is given."""

    def __init__(
        self,
        problem: Problem,
        samples: Samples | None = None,
        *,
        strategy: Strategy | None = None,
        model: type[Model] = DEFAULT_MODEL,
    ) -> None:
        """`strategy` takes the place of the one that the problem names."""
        self.problem, self.analysis = problem, Analysis(problem, samples, model)
        self.exhausted = False  # whether the last call to `propose` ran out of designs
        self.why_ended: str | None = None  # a sentence, if it stopped with budget and designs left
        self.estimates: FrontEstimates | None = None  # of the latest batch
        self._ensemble = self.analysis.ensemble
        self._strategy, self._converged = strategy or STRATEGIES[problem.strategy], StoppingRule()
        self._initial = InitialDesign(problem, self.analysis, uses_models=self._strategy.uses_models)
        self._metrics: dict[str, float] = {}
        self._shortlist = Shortlist(self.analysis.predicted)
        self._wanted: dict[int, str] = {}  # by trial, the later task that a step was started for
        self._undefined: set[str] = set()  # the formulas that have been warned of

    @property
    def fallbacks(self) -> Counter[str]:
        return self._ensemble.fallbacks

    def state(self) -> dict[str, Any]:
        """As plain data, what later proposals depend on besides the history."""
        return {
            "wanted": self._wanted,
            "fallbacks": dict(self.fallbacks),
            "memories": self._ensemble.memories,
            "pareto_sets": self._ensemble.pareto_sets,
            "predicted": self.analysis.predicted,
            "shortlist": self._shortlist.latest,
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        """What `state` lacks starts anew from the history, as it does when a run is resumed."""
        state = self.state() | dict(state)
        self._wanted, self._ensemble.fallbacks = dict(state["wanted"]), Counter(state["fallbacks"])
        self._ensemble.memories, self._ensemble.pareto_sets = state["memories"], state["pareto_sets"]
        self.analysis.predicted, self._shortlist = state["predicted"], Shortlist(state["shortlist"])

    def propose(self, history: History, n: int) -> list[Proposal]:
        """Up to n proposals, each of which takes the running trials and the earlier ones into account."""
        history = self.analysis.screen(history).snapshot()
        proposals: list[Proposal] = []
        self.estimates, self.exhausted, self.why_ended = None, False, None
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
            params = self.problem.trial_params(proposal.params, proposal.task, history.next_id)
            trial = history.start(params, proposal.task, proposal.move)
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
            encoder = self.analysis.encoder
            encoded = EncodedHistory(history.problem, designs, encoder, encoder.related(history))
            try:
                if not encoded.without_data():
                    return self._ensemble.retrying(lambda: self._by_model(history, encoded, budget))
            except NUMERICAL_FAILURES:
                self._ensemble.count(Counter(proposal=1))
        return self._initial.random(history, designs, budget)

    def _by_model(self, history: History, encoded: EncodedHistory, budget: BudgetLeft) -> Proposal | None:
        # Taken out until the choice is made, so that after any failure the models are fitted anew.
        estimates, self.estimates = self.estimates, None
        if estimates is None:
            estimates = self._begin_batch(history, encoded)
            self.why_ended = self._converged(history, self._ensemble, estimates)
            if self.why_ended:
                return None
        step = history.next_id
        rng = np.random.default_rng([self.problem.seed, CHOICE, step])
        context = ProposalContext(
            step, history, encoded, budget, self._ensemble, estimates, self._shortlist, rng
        )
        proposal = _choose(context, settle(self._strategy, context))
        self.estimates = estimates
        return proposal and replace(proposal, metrics=proposal.metrics | self._metrics)

    def _begin_batch(self, history: History, encoded: EncodedHistory) -> FrontEstimates:
        estimates = self.analysis.commit(history, encoded)
        self._shortlist = Shortlist(self._shortlist.latest)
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
            if design := next((d for d in designs.values() if d.is_undefined(output, self.problem)), None):
                self._undefined.add(output.name)
                logging.getLogger("pesmoc_dist").warning(
                    "formulas.%s is undefined at %s, so that design cannot be on the front. The run goes on.",
                    output.name,
                    design.params | {part: design.values[part] for part in output.formula.parts},
                )
