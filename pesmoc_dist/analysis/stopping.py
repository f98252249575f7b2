"""When to stop: the share of the attainable hypervolume that the evaluated front still lacks.

    share = max(1.5 (1 - evaluated / max(sampled, predicted)),  recent gain)

The first term is the models' view. It runs low, since sampled fronts are solved roughly and thinned, and the
factor makes up for that. The second is what the latest trials gained: a front that still grows is not done.
`benchmarks/convergence.py` holds the estimate against the truth.
"""

from __future__ import annotations

import logging
from dataclasses import dataclass

import numpy as np

from pesmoc_dist.analysis.checks import leave_one_out, model_doubt
from pesmoc_dist.analysis.estimates import FrontEstimates
from pesmoc_dist.history.evaluations import History
from pesmoc_dist.history.front import front_designs, objective_values
from pesmoc_dist.history.hypervolume import hypervolume
from pesmoc_dist.history.reference import front_reference
from pesmoc_dist.model.ensemble import Ensemble
from pesmoc_dist.numerics import Array

UNDERESTIMATE = 1.5
RECENT_SHARE, RECENT_DESIGNS = 0.25, 8  # of the cost; and at least what this many whole designs cost
LIKELY, MODEST = 0.05, 0.01  # shares from which more budget pays, and brings a small gain


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.1 else f"{share:.1%}" if share >= 0.001 else "under 0.1%"


@dataclass(frozen=True)
class Remaining:
    """Shares of the attainable hypervolume, from 0 to 1."""

    by_model: float
    recent_gain: float | None  # None before the first trial
    unsimulated: float  # the part of `by_model` that lies in designs which are predicted already
    doubt: str | None = None  # why the models cannot tell that little is left

    @property
    def share(self) -> float:
        return max(self.by_model, self.recent_gain or 0.0)

    @property
    def verdict(self) -> str:
        if self.share >= LIKELY:
            return "More budget is likely to pay."
        if self.doubt:
            return "The models cannot tell whether more budget will pay."
        if self.share >= MODEST:
            return "More budget is likely to bring a small gain."
        return "More budget is unlikely to pay."

    @property
    def reasons(self) -> list[str]:
        reasons = [
            f"The model estimates that {_percent(self.by_model)} of what is possible is still to be had."
        ]
        if self.unsimulated > max(self.by_model / 2, MODEST):
            reasons.append("Most of that lies in designs that it predicts already, but has not simulated.")
        if self.recent_gain is not None:
            reasons.append(
                f"The latest trials brought {_percent(self.recent_gain)} of the front's hypervolume."
            )
        return [*reasons, self.doubt or "A region that the model has never seen can still surprise it."]


def _before_recent_trials(history: History) -> History | None:
    costs = history.expected_costs()
    trials = [(e.id, costs[e.task]) for e in history if e.task is not None and e.status != "running"]
    if not trials:
        return None
    window = max(RECENT_SHARE * sum(cost for _, cost in trials), RECENT_DESIGNS * sum(costs.values()))
    earlier = history.snapshot()
    while trials and window > 0:
        id, cost = trials.pop()
        del earlier.evaluations[id]
        window -= cost
    return earlier


def _front(history: History) -> Array:
    return objective_values(front_designs(history), history.problem)


def _lacking(part: float, whole: float) -> float:
    return max(1.0 - part / whole, 0.0) if whole > 0 else 1.0


def remaining(history: History, estimates: FrontEstimates) -> Remaining:
    """Judged at the evaluated front's corner and at the sampled fronts', by whichever leaves more."""
    history = history.with_estimates(estimates.best)
    near = front_reference(history)
    if near is None:
        return Remaining(1.0, None, 0.0)
    earlier, now = _before_recent_trials(history), _front(history)
    before = None if earlier is None else _front(earlier)

    def under(reference: Array) -> Remaining:
        volumes = estimates.volumes(reference)
        if estimates.best is not None:
            volumes = volumes._replace(evaluated=hypervolume(now, reference))
        attainable = max(volumes.sampled, volumes.predicted)
        by_model = min(UNDERESTIMATE * _lacking(volumes.evaluated, attainable), 1.0)
        found = attainable - volumes.evaluated
        predicted = (volumes.predicted - volumes.evaluated) / found if found > 0 else 0.0
        gain = (
            None if before is None else _lacking(hypervolume(before, reference), hypervolume(now, reference))
        )
        return Remaining(by_model, gain, predicted * by_model)

    corners = np.unique([near, np.maximum(near, estimates.reference)], axis=0)
    return max(map(under, corners), key=lambda estimate: estimate.share)


class StoppingRule:
    """`budget.converged`: end the run once little is left to find, unless the models are too poor to know."""

    def __init__(self) -> None:
        self._warned = False

    def __call__(self, history: History, ensemble: Ensemble, estimates: FrontEstimates) -> str | None:
        """A sentence if the run has converged. `ensemble` and `estimates` must be those of this history."""
        target = history.problem.budget.converged
        if target is None or (share := remaining(history, estimates).share) >= target:
            return None
        doubt = model_doubt(ensemble, leave_one_out(ensemble))
        if doubt is None:
            return (
                f"The front has converged: an estimated {share:.2%} of the hypervolume is still to be found. "
                f"To go on, set budget.converged below {target:g}."
            )
        if not self._warned:
            self._warned = True
            logging.getLogger("pesmoc_dist").warning(
                "budget.converged: the front has stopped growing, but the run goes on. %s "
                "Only another limit of the budget, or Ctrl-C, may end it.",
                doubt,
            )
        return None
