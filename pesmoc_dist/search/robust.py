"""The next trial where no single one settles a design: first the design, and then its task and setting.

    score(x) = EHVI(x) · P(x holds) · success(x) / price(x)

The improvement is over the designs that are sure to hold. The price is that of the trials which x still
needs: one of each task, and one for each limit that is in doubt. So a design right on three limits must
promise three times as much as one just inside them. `probes.py` then chooses among the design's trials.
"""

from __future__ import annotations

import math

import numpy as np

from pesmoc_dist.acquisition.robust.ensemble import RobustEnsemble
from pesmoc_dist.acquisition.robust.sample import Outlook
from pesmoc_dist.history.designs import completing_tasks, fine_tasks, with_upstream
from pesmoc_dist.history.drawn import DrawnDesign, drawn_designs
from pesmoc_dist.numerics import Array, Mask
from pesmoc_dist.numerics.moves import distinct, mutate, row_keys, sweep
from pesmoc_dist.numerics.normal import log_mean
from pesmoc_dist.search.context import ProposalContext
from pesmoc_dist.search.maximise import climb, maximise
from pesmoc_dist.search.policy import Settings
from pesmoc_dist.search.probes import best_probe
from pesmoc_dist.search.proposal import Proposal

CHILDREN, SWEEP = 80, 40  # among the first candidates
ROUNDS, CLIMBERS, STEPS = 4, 2, 6
LATEST_BEGUN = 40  # simulated designs that are candidates again
FINALISTS = 4  # new designs, and as many simulated ones, whose limits the whole view weighs
MOST_PASSES, MISLED = 3, 1.0  # searches, while the whole view takes so much off the best log score
MOST_TRIED = 30  # designs for which a trial is sought
BYSTANDERS = 8  # designs of the predicted front, which together matter as much as the chosen one
OVERDRAFT = 4.0  # the power of a price's excess over the budget
SPARE_DESIGNS = 64


class _Scorer:
    def __init__(self, context: ProposalContext, ensemble: RobustEnsemble, success_exponent: float) -> None:
        problem = context.problem
        self.context, self.ensemble, self.success_exponent = context, ensemble, success_exponent
        drawn = list(drawn_designs(context.encoded.by_key, problem).values())
        self.x = problem.space.encode_all([design.params for design in drawn])
        self.drawn, self._by_point = drawn, dict(zip(row_keys(self.x), drawn, strict=True))
        self.tasks = fine_tasks(problem)
        self._gives = np.array(
            [
                [not set(problem.tasks[t].outputs).isdisjoint(o.parts) for o in problem.outputs]
                for t in self.tasks
            ]
        )
        costs = context.budget.costs
        self._costs = np.array(
            [[sum(costs[step] for step in with_upstream([task], problem))] for task in self.tasks]
        )
        self._costs /= context.prices.complete

    def design_at(self, point: Array) -> DrawnDesign:
        problem, known = self.context.problem, self._by_point.get(row_keys(point[None])[0])
        return known or DrawnDesign(problem.space.decode(point))

    def _is_closed(self, design: DrawnDesign) -> bool:
        problem = self.context.problem
        if design.running or design.has_failed(problem) or not problem.space.contains(design.params):
            return True
        run_in = sum(
            not each.to_do(problem) and problem.conditions.number_of(each.params) is not None
            for each in design.settings
        )
        return not (problem.trial_space.seeds or problem.conditions.deviating) and run_in == len(
            problem.conditions.weights
        )

    def _log_price(self, points: Array, outlook: Outlook) -> Array:
        problem, budget = self.context.problem, self.context.budget
        lacking, closed = np.ones((len(self.tasks), len(points))), np.zeros(len(points), bool)
        for i, key in enumerate(row_keys(points)):
            if design := self._by_point.get(key):
                lacking[:, i], closed[i] = (
                    np.isin(self.tasks, design.unmeasured(problem)),
                    self._is_closed(design),
                )
        risks = 1.0 - np.exp(log_mean(outlook.log_holds))
        doubts = -np.expm1(-((risks / (1.0 - problem.method.confidence)) ** 2))
        settling = self._gives @ (doubts * np.maximum(outlook.repeats.mean(0), 1.0))
        trials = lacking + settling if problem.conditions.scatter else np.maximum(lacking, settling)
        price = np.maximum((self._costs * trials).sum(0), self._costs.min())
        left = min(
            budget.cost / self.context.prices.complete, budget.evaluations / len(completing_tasks(problem))
        )
        excess = np.log(np.maximum(price / max(left, self._costs.min(), 1e-300), 1.0))
        return np.where(closed, math.inf, np.log(np.maximum(price, 1e-300)) + OVERDRAFT * excess)

    def _log_score(self, points: Array, log_ehvi: Array, outlook: Outlook) -> Array:
        success = self.success_exponent * log_mean(outlook.log_p_success)
        score = log_mean(log_ehvi + outlook.log_holds.sum(1)) + success
        log_price = self._log_price(points, outlook)
        if np.isnan(score - log_price).all():
            raise FloatingPointError("no design has a score")
        return np.where(
            log_price == math.inf, -math.inf, np.nan_to_num(score - log_price, nan=-1e30, neginf=-1e30)
        )

    def __call__(self, points: Array) -> Array:
        outlook = self.ensemble.outlook(points, quick=True)
        return self._log_score(points, outlook.log_ehvi, outlook)

    def in_every_case(self, points: Array) -> Array:
        log_ehvi = log_mean(self.ensemble.outlook(points, quick=True).log_ehvi)
        return self._log_score(points, log_ehvi[None], self.ensemble.outlook(points, quick=False))

    def is_new(self, points: Array) -> Mask:
        return np.array([key not in self._by_point for key in row_keys(points)])


def _aim(context: ProposalContext, scorer: _Scorer) -> None:
    """The designs under way count as sure if they are likely to hold, so that a batch spreads out."""
    ensemble, estimates, encoded = scorer.ensemble, context.estimates, context.encoded
    ensemble.face(encoded.pending(np.ones(len(encoded.designs), bool)))
    front = [estimates.sure]
    if len(under_way := scorer.x[[design.running for design in scorer.drawn]]):
        front.append(under_way[ensemble.forecast(under_way, quick=True).p_feasible > 0.5])
    ensemble.aim(context.step, np.concatenate(front), estimates.references)


def _candidates(context: ProposalContext, scorer: _Scorer) -> Array:
    space, estimates, rng = context.problem.space, context.estimates, context.rng
    drawn = [front.thinned(BYSTANDERS).x for front in estimates.sampled]
    seeds = np.concatenate([estimates.predicted.x, *drawn, context.shortlist.latest])
    seeds = seeds if len(seeds) else scorer.x[-LATEST_BEGUN:]
    begun = distinct(np.concatenate([estimates.doubtful, scorer.x[-LATEST_BEGUN:]]))
    begun = begun[[space.contains(scorer.design_at(point).params) for point in begun]]
    seeds = seeds[((seeds >= 0) & (seeds <= 1)).all(1) & space.allowed(seeds)]
    near = mutate(seeds, CHILDREN, space, rng) if len(seeds) else space.sample(CHILDREN, rng)
    return np.concatenate([seeds, near, sweep(SWEEP, space, rng), begun])


def _improved(context: ProposalContext, scorer: _Scorer, pool: Array, rounds: int) -> tuple[Array, Array]:
    """The designs that are still open and their quick scores, the best first."""
    space, rng = context.problem.space, context.rng
    points, scores = maximise(scorer, pool, rounds, space, rng)
    if scores[0] == -math.inf:  # more designs than were ever simulated must hold a new one, if any is left
        points, scores = maximise(scorer, space.sample(len(scorer.x) + SPARE_DESIGNS, rng), 0, space, rng)
    points, scores = climb(scorer, points, scores, space, starts=CLIMBERS, steps=STEPS)
    return points[scores > -math.inf], scores[scores > -math.inf]


def _ranked(context: ProposalContext, scorer: _Scorer) -> Array:
    """Designs, the best first. If the search finds a gap between the quick view's cases, it is closed."""
    points, rounds = _candidates(context, scorer), ROUNDS
    for left in reversed(range(MOST_PASSES)):
        points, scores = _improved(context, scorer, points, rounds)
        if len(points := distinct(points)) == 0:
            return points
        new = scorer.is_new(points)
        finalists = np.concatenate([points[new][:FINALISTS], points[~new][:FINALISTS]])
        whole = scorer.in_every_case(finalists)
        if not left or whole.max() > scores[0] - MISLED or not scorer.ensemble.admit_rivals(points[:1]):
            break
        _aim(context, scorer)
        points, rounds = points[:CHILDREN], ROUNDS // 2
    context.shortlist.keep(points, learning=False)
    return distinct(np.concatenate([finalists[np.argsort(-whole, kind="stable")], points]))


def choose(context: ProposalContext, settings: Settings) -> Proposal | None:
    ensemble = context.ensemble
    assert isinstance(ensemble, RobustEnsemble)
    scorer = _Scorer(context, ensemble, settings.confirm.score.success_exponent)
    _aim(context, scorer)
    # A mesh that was made for a design is wasted unless a trial follows it.
    meshed = [
        any(each.unused_step for each in design.settings) and not design.running for design in scorer.drawn
    ]
    bystanders = context.estimates.predicted.thinned(BYSTANDERS).x
    weights = np.array([1.0, *np.full(len(bystanders), 1 / BYSTANDERS)])
    # In a small space, only the other cases of the designs under way may be left for an idle worker.
    busy = [design.running and not design.has_failed(context.problem) for design in scorer.drawn]
    for candidates in (lambda: scorer.x[meshed], lambda: _ranked(context, scorer), lambda: scorer.x[busy]):
        for point in candidates()[:MOST_TRIED]:
            about = np.vstack([point, bystanders])
            if proposal := best_probe(
                context, scorer.design_at(point), about, weights, by_gain=settings.probes_by_gain
            ):
                return proposal
    return None
