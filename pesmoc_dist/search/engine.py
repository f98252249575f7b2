"""The search: from a history to the next proposals, and to what the models make of it."""

from __future__ import annotations

import logging
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd

from pesmoc_dist.model.threads import one_thread
from pesmoc_dist.problem import Problem, ProblemError
from pesmoc_dist.problem.columns import prediction_columns
from pesmoc_dist.search import insight
from pesmoc_dist.search.budget import Allowance
from pesmoc_dist.search.designs import designs_of
from pesmoc_dist.search.ensemble import Ensemble
from pesmoc_dist.search.front import design_table, run_reference
from pesmoc_dist.search.history import History
from pesmoc_dist.search.ledger import Encoder, Ledger
from pesmoc_dist.search.opening import Opening
from pesmoc_dist.search.outlook import Outlook, survey
from pesmoc_dist.search.proposal import Proposal
from pesmoc_dist.search.recommend import recommend
from pesmoc_dist.search.samples import SampleGroup, Samples, SamplesLost
from pesmoc_dist.search.strategy import choose
from pesmoc_dist.search.turn import Shortlist, Turn

Answer = TypeVar("Answer")

MOST_LOSSES = 5  # of sample workers during one question
NUMERICAL_FAILURES = (ArithmeticError, np.linalg.LinAlgError)
REMEDIES = {
    "jitter": "a covariance matrix was singular, so its jitter was raised",
    "map_fit": "GPy's fit failed, so the chains started from the prior",
    "ep_unconverged": "EP did not settle for a sample, so its last sweep was used",
    "ep_failed": "EP failed for a sample, so that sample scored by feasibility alone",
    "score": "a sample's score was not finite, so it counted as none",
    "proposal": "the models failed, so a random design was proposed",
}
_SURVEY, _CHOICE, _RECOMMENDATION = 102, 103, 104


class Search:
    """One thread at a time. It never changes the history that it is given."""

    def __init__(self, problem: Problem, samples: Samples | None = None) -> None:
        self.problem = problem
        self.exhausted = False  # whether the last call to `propose` ran out of designs
        self.fallbacks: Counter[str] = Counter()
        self._ensemble = Ensemble(samples or SampleGroup(range(problem.method.samples), problem.seed))
        self._encoder, self._opening = Encoder(problem.space), Opening(problem)
        self._outlook: Outlook | None = None  # of the batch being proposed
        self._metrics: dict[str, float] = {}
        self._known = np.empty((0, problem.space.dim))
        self._shortlist = Shortlist(self._known)

    def _rng(self, purpose: int, history: History) -> np.random.Generator:
        return np.random.default_rng([self.problem.seed, purpose, history.next_id])

    def propose(self, history: History, n: int) -> list[Proposal]:
        """Up to n proposals, each of which takes the running trials and the earlier ones into account."""
        history, proposals = history.snapshot(), []
        self._outlook, self.exhausted = None, False
        for _ in range(n):
            began, before = time.perf_counter(), self.fallbacks.copy()
            allowance = Allowance(history)
            if allowance.spent_up:
                break
            proposal = self._next(history, allowance)
            if proposal is None:
                self.exhausted = allowance.affords(self.problem.tasks)
                break
            metrics = {f"fallbacks/{kind}": float(self.fallbacks[kind]) for kind in self.fallbacks - before}
            metrics["seconds/propose"] = time.perf_counter() - began
            proposals.append(replace(proposal, metrics=proposal.metrics | metrics))
            history.start(proposal.params, proposal.task, proposal.move)
        return proposals

    def _next(self, history: History, allowance: Allowance) -> Proposal | None:
        designs = designs_of(history)
        if proposal := self._opening.propose(history, designs, allowance):
            return proposal
        if self.problem.strategy != "random":
            ledger = Ledger(history.problem, designs, self._encoder)
            try:
                if not ledger.without_data():
                    return self._persist(lambda: self._by_model(history, ledger, allowance))
            except NUMERICAL_FAILURES:
                self._outlook = None
                self._count(Counter(proposal=1))
        return self._opening.random(history, designs, allowance)

    def _by_model(self, history: History, ledger: Ledger, allowance: Allowance) -> Proposal | None:
        step, ensemble = history.next_id, self._ensemble
        if self._outlook is None:
            self._outlook = survey(ensemble, ledger, True, step, self._known, self._rng(_SURVEY, history))
            self._known, self._shortlist = self._outlook.known.x, Shortlist(self._shortlist.latest)
            if (reference := run_reference(history, final=True)) is not None:
                self._metrics = {"predicted_hypervolume": self._outlook.known_volume(reference)}
        rng = self._rng(_CHOICE, history)
        proposal = choose(Turn(step, ledger, allowance, ensemble, self._outlook, self._shortlist, rng))
        return proposal and replace(proposal, metrics=proposal.metrics | self._metrics)

    def _persist(self, question: Callable[[], Answer]) -> Answer:
        """Ask, and ask again from the start if a worker is lost with its samples."""
        for losses in range(MOST_LOSSES + 1):
            try:
                with one_thread():
                    answer = question()
                self._count(self._ensemble.take_fallbacks())
                break
            except SamplesLost:
                self._outlook = None
                if losses == MOST_LOSSES:
                    raise
        return answer

    def _count(self, fallbacks: Counter[str]) -> None:
        for kind in sorted(fallbacks.keys() - self.fallbacks.keys()):
            logging.getLogger("pesmoc_dist").warning(
                "Fallback %s: %s. The run goes on.", kind, REMEDIES[kind]
            )
        self.fallbacks += fallbacks

    def _ledger(self, history: History) -> Ledger:
        return Ledger(history.problem, designs_of(history), self._encoder)

    def _consult(self, ledger: Ledger, question: Callable[[Ensemble], Answer]) -> Answer:
        """Ask the models of this ledger, in a way that changes no later proposal."""
        if missing := ledger.without_data():
            raise ProblemError(
                f"output {missing[0]!r} has no data yet, so it has no model. Add or tell some first."
            )

        def ask() -> Answer:
            self._ensemble.update(ledger, commit=False)
            return question(self._ensemble)

        return self._persist(ask)

    def recommend(self, history: History, n: int = 100) -> pd.DataFrame:
        ledger = self._ledger(history)

        def question(ensemble: Ensemble) -> pd.DataFrame:
            seeds = np.concatenate([ledger.x[ledger.inside], self._known])
            points = recommend(ensemble, seeds, n, self._rng(_RECOMMENDATION, history)).x
            designs = design_table(self.problem, (ledger.params_at(point) for point in points))
            return pd.concat([designs, insight.predictions(ensemble, points)], axis=1)

        if n > 0 and not ledger.without_data():
            return self._consult(ledger, question)
        columns = [*self.problem.space.names, *prediction_columns(self.problem.output_names)]
        return pd.DataFrame(columns=columns, dtype=float)

    def predict(self, history: History, points: pd.DataFrame) -> pd.DataFrame:
        x, index = insight.encode_table(self.problem.space, points)
        table = self._consult(self._ledger(history), lambda ensemble: insight.predictions(ensemble, x))
        return table.set_axis(index)

    def acquisition(self, history: History, points: pd.DataFrame) -> pd.DataFrame:
        x, index = insight.encode_table(self.problem.space, points)

        def question(ensemble: Ensemble) -> pd.DataFrame:
            survey(
                ensemble, ensemble.ledger, False, history.next_id, self._known, self._rng(_SURVEY, history)
            )
            return insight.gains(ensemble, history.next_id, x)

        return self._consult(self._ledger(history), question).set_axis(index)

    def to_gpy(self, history: History) -> dict[str, insight.Exported]:
        return self._consult(self._ledger(history), insight.export)

    def diagnose(self, history: History) -> insight.Diagnostics | None:
        """None while an output has no data."""
        ledger = self._ledger(history)

        def question(ensemble: Ensemble) -> insight.Diagnostics:
            rng = self._rng(_SURVEY, history)
            seeds = np.concatenate([ensemble.evidence.designs, self._known])
            outlook = survey(
                ensemble, ledger, False, history.next_id, recommend(ensemble, seeds, 100, rng).x, rng
            )
            reference = run_reference(history, final=True)
            return insight.diagnose(
                ensemble, outlook.volumes(outlook.reference if reference is None else reference)
            )

        return None if ledger.without_data() else self._consult(ledger, question)
