"""What the models make of a history."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pesmoc_dist.acquisition.robust.ensemble import RobustEnsemble
from pesmoc_dist.acquisition.sample import ScoringEnsemble
from pesmoc_dist.analysis.best import best_estimates
from pesmoc_dist.analysis.checks import (
    Agreement,
    agreement,
    leave_one_out,
    model_doubt,
    poor_models,
)
from pesmoc_dist.analysis.estimates import FrontEstimates, estimate_fronts
from pesmoc_dist.analysis.explain.explanation import CONSTANT, Explanation, explain, unreliable
from pesmoc_dist.analysis.predictions import Exported, encode_table, export, gains, predictions
from pesmoc_dist.analysis.recommend import recommend
from pesmoc_dist.analysis.stopping import Remaining, remaining
from pesmoc_dist.history.designs import coarse_tasks, designs_of
from pesmoc_dist.history.evaluations import Evaluation, History
from pesmoc_dist.history.front import (
    TRIAL,
    design_table,
    evaluated_front,
    front_designs,
    has_models,
    objective_values,
)
from pesmoc_dist.history.readings import Estimate
from pesmoc_dist.history.stand_ins import StandInScreen
from pesmoc_dist.model.encoded import EncodedHistory, Encoder
from pesmoc_dist.model.ensemble import DEFAULT_MODEL, Ensemble
from pesmoc_dist.model.interface import Model
from pesmoc_dist.model.samples import Answer, Samples
from pesmoc_dist.numerics import Array
from pesmoc_dist.numerics.pareto import Front
from pesmoc_dist.problem import Problem, ProblemError

RECOMMENDED = 100
RECOMMENDATION_SEEDS = 200  # the best evaluated designs
ESTIMATES, RECOMMENDATION = 102, 104  # streams of random numbers


@dataclass(frozen=True)
class Diagnostics:
    leave_one_out: dict[str, pd.DataFrame]  # as in `checks.Check`
    remaining: Remaining
    rough: Sequence[str] = ()  # outputs that keep their readings, though the models find noise in them

    @property
    def poor(self) -> list[str]:
        return poor_models(self.leave_one_out)


class Analysis:
    """For one thread at a time. It changes no history, and only `commit` changes a later proposal."""

    def __init__(
        self, problem: Problem, samples: Samples | None = None, model: type[Model] = DEFAULT_MODEL
    ) -> None:
        self.problem = problem
        self.ensemble = (RobustEnsemble if problem.robust else ScoringEnsemble)(problem, samples, model)
        self.encoder, self.screen = Encoder(problem), StandInScreen()
        self.predicted = np.empty((0, problem.space.dim))  # the predicted Pareto set at the last proposal
        # The last answers are kept, since a report asks several questions of one long history.
        self._encoded: tuple[list[Evaluation], EncodedHistory] | None = None
        self._recommended: tuple[list[object], int, Array] | None = None
        self._estimates: tuple[list[Evaluation], Sequence[Estimate] | None] | None = None

    def commit(self, history: History, encoded: EncodedHistory) -> FrontEstimates:
        """Fit the models and draw their fronts for a proposal. All later fits go on from these."""
        self.ensemble.update(encoded, commit=True)
        estimates = self._estimate_fronts(history, self.predicted, commit=True)
        self.predicted = estimates.predicted.x
        return estimates

    def _rng(self, purpose: int, history: History) -> np.random.Generator:
        return np.random.default_rng([self.problem.seed, purpose, history.next_id])

    def _encode(self, history: History) -> EncodedHistory:
        state, kept = list(history), self._encoded
        if kept is None or kept[1].problem is not history.problem or kept[0] != state:
            designs, related = designs_of(self.screen(history)), self.encoder.related(history)
            kept = state, EncodedHistory(history.problem, designs, self.encoder, related)
        self._encoded = kept
        return kept[1]

    def _estimate_fronts(self, history: History, predicted: Array, *, commit: bool) -> FrontEstimates:
        rng = self._rng(ESTIMATES, history)
        return estimate_fronts(self.ensemble, history, predicted, rng, commit=commit)

    def _recommend(self, history: History, n: int) -> Array:
        data: list[object] = [(e.params, e.status, e.readings, e.blameless) for e in history]
        if self._recommended is None or self._recommended[:2] != (data, n):
            encoded = self.ensemble.encoded
            best = encoded.x[encoded.leading_designs(encoded.inside, RECOMMENDATION_SEEDS)]
            seeds, rng = np.concatenate([best, self.predicted]), self._rng(RECOMMENDATION, history)
            self._recommended = data, n, recommend(self.ensemble, seeds, n, rng).x
        return self._recommended[2]

    def consult(self, history: History, question: Callable[[ScoringEnsemble], Answer]) -> Answer:
        """Ask anything of the models of this history."""
        encoded = self._encode(history)
        if missing := encoded.without_data():
            raise ProblemError(
                f"output {missing[0]!r} has no data yet, so it has no model. Add or tell some first."
            )

        def ask() -> Answer:
            self.ensemble.update(encoded, commit=False)
            return question(self.ensemble)

        return self.ensemble.retrying(ask)

    def recommend(self, history: History, n: int = RECOMMENDED) -> pd.DataFrame:
        def question(ensemble: Ensemble) -> pd.DataFrame:
            points = self._recommend(history, n)
            designs = design_table(self.problem, map(ensemble.encoded.params_at, points))
            return pd.concat([designs, predictions(ensemble, points)], axis=1)

        if n > 0 and not self._encode(history).without_data():
            table = self.consult(history, question)
        else:
            columns = [*self.problem.space.names, *self.problem.predicted_columns]
            table = pd.DataFrame(columns=columns, dtype=float)
        return table.loc[:, ~table.columns.duplicated()]  # a parameter may be an objective too

    def predict(self, history: History, points: pd.DataFrame) -> pd.DataFrame:
        x, index = encode_table(self.problem.space, points)
        return self.consult(history, lambda ensemble: predictions(ensemble, x)).set_axis(index)

    def acquisition(self, history: History, points: pd.DataFrame) -> pd.DataFrame:
        x, index = encode_table(self.problem.space, points)

        def question(ensemble: ScoringEnsemble) -> pd.DataFrame:
            return gains(
                ensemble, history.next_id, x, self._estimate_fronts(history, self.predicted, commit=False)
            )

        return self.consult(history, question).set_axis(index)

    def agreement(self, history: History) -> list[Agreement]:
        """For each output of each coarse task; empty while an output has no fine data."""
        if not coarse_tasks(self.problem) or self._encode(history).without_data():
            return []
        return self.consult(history, agreement)

    def to_gpy(self, history: History) -> dict[str, Exported]:
        return self.consult(history, export)

    def _may_estimate(self, history: History) -> bool:
        encoded = self._encode(history)
        return not (encoded.exact.all() and not self.problem.robust or encoded.without_data())

    def estimated(self, history: History) -> History:
        """The history with the best estimates of its designs, unless their readings are the truth."""
        if self._estimates is None or self._estimates[0] != list(history):
            best = self.consult(history, best_estimates) if self._may_estimate(history) else None
            self.adopt(history.with_estimates(best))
        return history.with_estimates(self._estimates and self._estimates[1])

    def adopt(self, estimated: History) -> None:
        """Keep to these estimates while the results stay the same. Another fit would differ a little."""
        self._estimates = list(estimated), estimated.estimates

    def front(self, history: History) -> pd.DataFrame:
        """`evaluated_front` by the best estimates, with `p_feasible` unless the limits are read exactly."""
        front = evaluated_front(self.estimated(history))
        if not self.problem.exact_limits and "p_feasible" not in front:
            chances = np.full(len(front), np.nan)
            if len(front) and has_models(history):
                designs = pd.DataFrame([history.evaluations[id].params for id in front[TRIAL]], dtype=object)
                chances = self.predict(history, designs)["p_feasible"].to_numpy()
            front.insert(list(front.columns).index(TRIAL), "p_feasible", chances)
        return front

    def poor_models(self, history: History) -> list[str]:
        return poor_models({name: each.table for name, each in self.consult(history, leave_one_out).items()})

    def rough_outputs(self, history: History) -> list[str]:
        """As in `Diagnostics`."""
        return self.consult(history, lambda ensemble: ensemble.rough) if self._may_estimate(history) else []

    def diagnose(self, history: History) -> Diagnostics | None:
        """None while an output has no data."""

        def question(ensemble: Ensemble) -> Diagnostics:
            estimates = self._estimate_fronts(history, self._recommend(history, RECOMMENDED), commit=False)
            estimates = replace(estimates, best=best)
            checks = leave_one_out(ensemble)
            return Diagnostics(
                {name: check.table for name, check in checks.items()},
                replace(remaining(history, estimates), doubt=model_doubt(ensemble, checks)),
                ensemble.rough,
            )

        best = self.estimated(history).estimates
        return None if self._encode(history).without_data() else self.consult(history, question)

    def explain(self, history: History, *, brief: bool = False) -> Explanation:
        """A `brief` one asks the models as they are. A full one fits its own, with more care."""
        if brief or self._encode(history).without_data():
            return self._explain(history, brief)
        own = Analysis(self.problem, model=type(self.ensemble.model))
        own.ensemble.retrying(lambda: own.ensemble.settle(own._encode(history)))
        return own._explain(history, brief)

    def _explain(self, history: History, brief: bool) -> Explanation:
        """Of the predicted front, unless there is none or an objective's model cannot be relied on."""
        problem, simulated = self.problem, front_designs(self.estimated(history))

        def question(ensemble: Ensemble) -> Explanation:
            faults = unreliable(ensemble)
            sound = all(faults.get(output.name, CONSTANT) == CONSTANT for output in problem.objectives)
            if sound and len(x := self._recommend(history, RECOMMENDED)):
                values = ensemble.quick_forecast(x).median[: len(problem.objectives)].T
                return explain(ensemble, Front(x, values), True, faults, brief=brief)
            x = np.reshape([problem.space.encode(each.params) for each in simulated], (-1, problem.space.dim))
            return explain(
                ensemble, Front(x, objective_values(simulated, problem)), False, faults, brief=brief
            )

        return self.consult(history, question)
