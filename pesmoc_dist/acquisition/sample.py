"""One of the M Monte Carlo samples: its chains, its GPs, a Pareto set drawn from them, and its scores.

All its randomness comes from the seed, its index and the step, so it does not matter where it lives.
"""

from __future__ import annotations

from collections import Counter
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pesmoc_dist.acquisition import moves
from pesmoc_dist.acquisition.evidence import Aim, Evidence
from pesmoc_dist.acquisition.factors import Scalars
from pesmoc_dist.acquisition.gain import ParetoCondition
from pesmoc_dist.acquisition.normal import log_within
from pesmoc_dist.acquisition.pareto import Front, evolve
from pesmoc_dist.acquisition.scorer import Scorer, Scores, log_merit
from pesmoc_dist.acquisition.success import Safety
from pesmoc_dist.model.chain import Chain
from pesmoc_dist.model.compiled import Array
from pesmoc_dist.model.path import Path
from pesmoc_dist.model.posterior import Posterior

PATH_SWEEP = 200
PATH_CHILDREN = 64
MOST_REPORTED = 120  # points of a sampled front
NOMINEES = 7
NOMINATION_SWEEP, NOMINATION_CHILDREN = 110, 60
LEAST_SAFETY = np.log(0.5)  # of a member of a sampled Pareto set
# Pushing along a constraint's boundary finds the model's errors, so recommending widens the sd. A learnt
# noise has already taken up much of what the model cannot follow.
CAUTION, NOISY_CAUTION = 1.4, 1.15

_CHAINS, _PATHS, _SCORES = range(3)


class Prediction(NamedTuple):
    """Each field is (outputs, n), but for `safety` (n,)."""

    median: Array
    sd: Array
    log_holds: Array  # log P(within its limits); 0 for an output without any
    log_surely_holds: Array  # the same with the sd widened by CAUTION
    safety: Array


class Drawing(NamedTuple):
    step: int
    seeds: Array  # (n, d) where to start looking for the Pareto set
    size: int  # how many of its points EP will use


class Sample:
    def __init__(self, index: int, seed: int) -> None:
        self.identity = (seed, index)
        self.chains: dict[int, Chain] = {}
        self.fallbacks: Counter[str] = Counter()
        self._ahead: dict[int, Chain] = {}
        self._last_pareto_set: Array | None = None
        self._scorer: Scorer | None = None

    def _rng(self, *keys: int) -> np.random.Generator:
        return np.random.default_rng([*self.identity, *keys])

    def update(
        self, evidence: Evidence, starts: dict[int, Array], commit: bool, drawing: Drawing | None
    ) -> tuple[Front | None, Counter[str]]:
        """One call for all that follows from new data, since a call to an actor costs milliseconds."""
        self._learn(evidence, starts, commit)
        return drawing and self._draw(*drawing), self._take_fallbacks()

    def _learn(self, evidence: Evidence, starts: dict[int, Array], commit: bool) -> None:
        """Without `commit` the chains only look ahead, and later proposals are unchanged."""
        self.evidence, self._commit = evidence, commit
        for key, data in evidence.series.items():
            chain = self.chains.get(key)
            if chain is not None and chain.data.same_as(data):
                self._ahead[key] = chain
            elif key not in self._ahead or not self._ahead[key].data.fits_like(data):
                rng = self._rng(_CHAINS, key, len(data.y))
                self._ahead[key] = Chain.after(chain, starts[key], data, rng, self.fallbacks)
        if commit:
            self.chains = dict(self._ahead)
        outputs = len(evidence.outputs)
        self.posteriors = [self._ahead[key].posterior for key in range(outputs)]
        self.safety = Safety(
            (self._ahead[outputs + t].posterior, data) for t, data in evidence.successes.items()
        )
        limits = [self.posteriors[o].warp.forward(evidence.limits[o]) for o in evidence.constrained]
        self.scalars = Scalars.of(evidence.objectives, evidence.constrained, np.reshape(limits, (-1, 2)))

    def _draw(self, step: int, seeds: Array, size: int) -> Front:
        """Draw a function for each output, and solve them."""
        rng, domain, k = self._rng(_PATHS, step), self.evidence.domain, self.evidence.objectives
        paths, limits = [Path.draw(gp, rng) for gp in self.posteriors], self.scalars.limits()

        def assess(points: Array) -> tuple[Array, Array]:
            values = np.array([path(points) for path in paths])
            violations = np.maximum(LEAST_SAFETY - self.safety(points), 0.0)
            for o, low, high in limits:
                violations += np.maximum(np.maximum(low - values[o], values[o] - high), 0.0)
            return values[:k].T, violations

        last = seeds[:0] if self._last_pareto_set is None else self._last_pareto_set
        start = np.concatenate([seeds, last, moves.sweep(PATH_SWEEP, domain, rng)])
        x, warped = evolve(assess, start, 2 + domain.dim // 2, PATH_CHILDREN, domain, rng)
        front = Front(x, np.array([self.posteriors[o].warp.inverse(warped[:, o]) for o in range(k)]).T)
        self.pareto_set = front.thinned(size).x
        if self._commit:
            self._last_pareto_set = self.pareto_set
        self.__dict__.pop("_condition", None)
        return front.thinned(MOST_REPORTED)

    @cached_property
    def _condition(self) -> ParetoCondition | None:
        if len(self.pareto_set) == 0:
            return None
        try:
            with np.errstate(invalid="ignore", over="ignore"):
                condition = ParetoCondition.solve(
                    self.posteriors, self.scalars, self.pareto_set, self.evidence.designs
                )
        except (FloatingPointError, np.linalg.LinAlgError):
            self.fallbacks["ep_failed"] += 1
            return None
        self.fallbacks["ep_unconverged"] += not condition.sites.converged
        return condition

    def aim(self, step: int, aim: Aim, seeds: Array | None) -> tuple[Array, Counter[str]]:
        """Prepare to score. Given `seeds`, also search near them and far, and return its own favourites."""
        nominees, self._scorer = np.empty((0, self.evidence.domain.dim)), None
        if aim.voters is not None and self.identity[1] not in aim.voters:
            return nominees, self._take_fallbacks()
        rng = self._rng(_SCORES, step)
        condition = self._condition if aim.gains else None
        self._scorer = Scorer(self.posteriors, self.scalars, condition, aim, rng, self.fallbacks)
        if seeds is not None:
            nominees = self._nominate(self._scorer, seeds, aim, rng)
        return nominees, self._take_fallbacks()

    def _nominate(self, scorer: Scorer, seeds: Array, aim: Aim, rng: np.random.Generator) -> Array:
        domain = self.evidence.domain
        near = moves.mutate(np.concatenate([seeds, self.pareto_set]), NOMINATION_CHILDREN, domain, rng)
        points = np.concatenate([self.pareto_set, near, moves.sweep(NOMINATION_SWEEP, domain, rng)])
        if len(points) <= NOMINEES:
            return points
        log_stake, gains, safety = scorer(points, self.safety(points))
        merit = log_stake + safety + (log_merit(gains.sum(0)[None], aim.stake)[0] if aim.gains else 0.0)
        return points[np.argsort(-merit, kind="stable")[:NOMINEES]]

    def score(self, points: Array) -> Scores | None:
        return None if self._scorer is None else self._scorer(points, self.safety(points))

    def predict(self, points: Array) -> Prediction:
        located = [gp.at(points) for gp in self.posteriors]
        median, sd, holds, surely = np.zeros((4, len(located), len(points)))
        for o, (gp, at) in enumerate(zip(self.posteriors, located, strict=True)):
            below, median[o], above = gp.warp.inverse(at.means + np.outer([-1, 0, 1], np.sqrt(at.variance)))
            sd[o] = (above - below) / 2
        for o, low, high in self.scalars.limits():
            holds[o] = log_within(located[o].means, located[o].variance, low, high)[0]
            caution = NOISY_CAUTION if self.posteriors[o].noisy else CAUTION
            surely[o] = log_within(located[o].means, caution**2 * located[o].variance, low, high)[0]
        return Prediction(median, sd, holds, surely, self.safety(points))

    def models(self, among_first: int) -> list[Posterior] | None:
        return self.posteriors if self.identity[1] < among_first else None

    def _take_fallbacks(self) -> Counter[str]:
        taken, self.fallbacks = +self.fallbacks, Counter()
        return taken
