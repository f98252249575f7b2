"""What the models make of a history. No question here changes a later proposal."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import pandas as pd

from pesmoc_dist.analysis.agreement import Agreement, agreement
from pesmoc_dist.analysis.checks import leave_one_out, model_doubt, relevance
from pesmoc_dist.analysis.estimates import FrontEstimates, estimate_fronts
from pesmoc_dist.analysis.export import Exported, export
from pesmoc_dist.analysis.predictions import encode_table, gains, predictions
from pesmoc_dist.analysis.recommend import recommend
from pesmoc_dist.analysis.stopping import Remaining, remaining
from pesmoc_dist.history.designs import coarse_tasks, designs_of
from pesmoc_dist.history.evaluations import Evaluation, History
from pesmoc_dist.history.front import design_table
from pesmoc_dist.history.stand_ins import StandInScreen
from pesmoc_dist.model.encoded import EncodedHistory, Encoder
from pesmoc_dist.model.ensemble import Ensemble
from pesmoc_dist.model.samples import SampleGroup, Samples, SamplesLost
from pesmoc_dist.numerics import Array
from pesmoc_dist.numerics.threads import one_thread
from pesmoc_dist.problem import Problem, ProblemError
from pesmoc_dist.problem.columns import prediction_columns

Answer = TypeVar("Answer")

MOST_LOSSES = 5  # of sample workers during one question
RECOMMENDED = 100
RECOMMENDATION_SEEDS = 200  # the best evaluated designs
REMEDIES = {
    "jitter": "a covariance matrix was singular, so its jitter was raised",
    "map_fit": "GPy's fit failed, so the chains started from the prior",
    "ep_unconverged": "EP did not settle for a sample, so its last sweep was used",
    "ep_failed": "EP failed for a sample, so that sample scored by feasibility alone",
    "score": "a sample's score was not finite, so it counted as none",
    "proposal": "the models failed, so a random design was proposed",
}
ESTIMATES, CHOICE, RECOMMENDATION = 102, 103, 104  # streams of random numbers


class ModelQueries:
    """One thread at a time. It never changes the history that it is given."""

    def __init__(self, problem: Problem, samples: Samples | None = None) -> None:
        self.problem = problem
        self.fallbacks: Counter[str] = Counter()
        self._ensemble = Ensemble(samples or SampleGroup(range(problem.method.samples), problem.seed))
        self._encoder, self._screen = Encoder(problem.space), StandInScreen()
        self._predicted = np.empty((0, problem.space.dim))  # the predicted Pareto set at the last proposal
        # The last answers are kept, since a report asks several questions of one long history.
        self._encoded: tuple[list[Evaluation], EncodedHistory] | None = None
        self._recommended: tuple[list[object], int, Array] | None = None

    def _rng(self, purpose: int, history: History) -> np.random.Generator:
        return np.random.default_rng([self.problem.seed, purpose, history.next_id])

    def _retrying(self, question: Callable[[], Answer]) -> Answer:
        """Ask, and ask again from the start if a worker is lost with its samples."""
        for losses in range(MOST_LOSSES + 1):
            try:
                with one_thread():
                    answer = question()
                self._count(self._ensemble.take_fallbacks())
                break
            except SamplesLost:
                if losses == MOST_LOSSES:
                    raise
        return answer

    def _count(self, fallbacks: Counter[str]) -> None:
        for kind in sorted(fallbacks.keys() - self.fallbacks.keys()):
            logging.getLogger("pesmoc_dist").warning(
                "Fallback %s: %s. The run goes on.", kind, REMEDIES[kind]
            )
        self.fallbacks += fallbacks

    def _encode(self, history: History) -> EncodedHistory:
        state, kept = list(history), self._encoded
        if kept is None or kept[1].problem is not history.problem or kept[0] != state:
            kept = state, EncodedHistory(history.problem, designs_of(self._screen(history)), self._encoder)
        self._encoded = kept
        return kept[1]

    def _estimate_fronts(self, history: History, predicted: Array) -> FrontEstimates:
        return estimate_fronts(self._ensemble, history.next_id, predicted, self._rng(ESTIMATES, history))

    def _recommend(self, history: History, n: int) -> Array:
        data: list[object] = [(e.params, e.status, e.values, e.blameless) for e in history]
        if self._recommended is None or self._recommended[:2] != (data, n):
            encoded = self._ensemble.encoded
            best = encoded.x[encoded.leading_designs(encoded.inside, RECOMMENDATION_SEEDS)]
            seeds, rng = np.concatenate([best, self._predicted]), self._rng(RECOMMENDATION, history)
            self._recommended = data, n, recommend(self._ensemble, seeds, n, rng).x
        return self._recommended[2]

    def consult(self, history: History, question: Callable[[Ensemble], Answer]) -> Answer:
        """Ask anything of the models of this history."""
        encoded = self._encode(history)
        if missing := encoded.without_data():
            raise ProblemError(
                f"output {missing[0]!r} has no data yet, so it has no model. Add or tell some first."
            )

        def ask() -> Answer:
            self._ensemble.update(encoded, commit=False)
            return question(self._ensemble)

        return self._retrying(ask)

    def recommend(self, history: History, n: int = RECOMMENDED) -> pd.DataFrame:
        def question(ensemble: Ensemble) -> pd.DataFrame:
            points = self._recommend(history, n)
            designs = design_table(self.problem, map(ensemble.encoded.params_at, points))
            return pd.concat([designs, predictions(ensemble, points)], axis=1)

        if n > 0 and not self._encode(history).without_data():
            table = self.consult(history, question)
        else:
            columns = [*self.problem.space.names, *prediction_columns(self.problem.output_names)]
            table = pd.DataFrame(columns=columns, dtype=float)
        return table.loc[:, ~table.columns.duplicated()]  # a parameter may be an objective too

    def predict(self, history: History, points: pd.DataFrame) -> pd.DataFrame:
        x, index = encode_table(self.problem.space, points)
        return self.consult(history, lambda ensemble: predictions(ensemble, x)).set_axis(index)

    def acquisition(self, history: History, points: pd.DataFrame) -> pd.DataFrame:
        x, index = encode_table(self.problem.space, points)

        def question(ensemble: Ensemble) -> pd.DataFrame:
            self._estimate_fronts(history, self._predicted)
            return gains(ensemble, history.next_id, x)

        return self.consult(history, question).set_axis(index)

    def agreement(self, history: History) -> list[Agreement]:
        """For each output of each coarse task; empty while an output has no fine data."""
        if not coarse_tasks(self.problem) or self._encode(history).without_data():
            return []
        return self.consult(history, agreement)

    def to_gpy(self, history: History) -> dict[str, Exported]:
        return self.consult(history, export)

    def diagnose(self, history: History) -> Diagnostics | None:
        """None while an output has no data."""

        def question(ensemble: Ensemble) -> Diagnostics:
            estimates = self._estimate_fronts(history, self._recommend(history, RECOMMENDED))
            return diagnose(ensemble, history, estimates)

        return None if self._encode(history).without_data() else self.consult(history, question)


@dataclass(frozen=True)
class Diagnostics:
    leave_one_out: dict[str, pd.DataFrame]  # measured, predicted, and the 95% interval from low to high
    relevance: pd.DataFrame  # outputs by parameters; each row sums to 1
    remaining: Remaining


def diagnose(ensemble: Ensemble, history: History, estimates: FrontEstimates) -> Diagnostics:
    problem, checks = ensemble.encoded.problem, leave_one_out(ensemble)
    shares = [relevance(posteriors, problem.space) for posteriors in zip(*ensemble.models(), strict=True)]
    table = pd.DataFrame(shares, index=list(checks), columns=list(problem.space.names))
    left = replace(remaining(history, estimates), doubt=model_doubt(ensemble, checks))
    return Diagnostics({name: check.table for name, check in checks.items()}, table, left)
