"""Where a search stands, as three fronts: sampled from the models, predicted by them, and evaluated."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pesmoc_dist.acquisition.sample import ScoringEnsemble
from pesmoc_dist.acquisition.score import References
from pesmoc_dist.analysis.best import MOST_ESTIMATED, best_estimates, noisy_estimates
from pesmoc_dist.analysis.recommend import doubts
from pesmoc_dist.history.evaluations import History
from pesmoc_dist.history.front import estimated_design, front_designs, is_sure, objective_values
from pesmoc_dist.history.hypervolume import hypervolume
from pesmoc_dist.history.readings import Estimate
from pesmoc_dist.history.reference import MARGIN, beyond
from pesmoc_dist.model.encoded import EncodedHistory
from pesmoc_dist.model.ensemble import Ensemble, Forecast
from pesmoc_dist.numerics import Array, Indices, moves
from pesmoc_dist.numerics.pareto import Front, non_dominated

PREDICTED_POINTS = 60
MOST_CONTENDERS = 100  # of the evaluated designs, when there is noise
SEED_DESIGNS, RETRIED_SEEDS = 40, 20  # the best evaluated designs that seed the draws, and the prediction
RANDOM_SEEDS = 32  # in their place, while no design lies within the bounds
CHILDREN = 80  # of the last predicted front, tried at each step
POINTS_PER_SAMPLE = 4  # of each sampled front, likewise
# With noise, by a design's probability of feasibility:
POSSIBLE, LIKELY, CERTAIN = 0.005, 0.5, 0.99
BEATEN_SDS = 3.0  # a design that a certain one dominates by this many of its own sd is no contender
FAR_QUANTILES = (0.725, 0.5, 0.95, 0.6125, 0.8375)  # evenly spaced, and so that any few are a fair mix
FLAT = 1e-9  # a front narrower than this share of the data's range has no extent of its own


class Volumes(NamedTuple):
    """Hypervolumes. The first gap is what is left to find; the second is found, but not yet simulated."""

    sampled: float  # the mean over the samples
    predicted: float
    evaluated: float


@dataclass(frozen=True)
class FrontEstimates:
    sampled: list[Front]  # one for each sample
    predicted: Front  # the recommendation, as far as it has been worked out step by step
    evaluated: Array  # (n, K) with noise, by the model's estimates
    contenders: Indices  # with noise, the history's rows that may truly be on the evaluated front
    settled: Array  # (m, K) the part of that front which is taken at its value: all but the contenders
    reference: Array  # (K,) the search's own
    units: Array  # (K,) from the sampled fronts' best value to the reference
    far_references: tuple[Array, ...]
    best: Sequence[Estimate] | None  # of the designs near the front, unless their readings are the truth
    sure: Array  # (n, d) of a robust problem: the designs of the evaluated front that are not in doubt
    doubtful: Array  # and the simulated ones that may yet join them

    @property
    def references(self) -> References:
        return References(self.reference, self.units, self.far_references)

    def predicted_volume(self, reference: Array) -> float:
        return hypervolume(np.concatenate([self.predicted.values, self.evaluated]), reference)

    def volumes(self, reference: Array) -> Volumes:
        sampled = float(np.mean([hypervolume(front.values, reference) for front in self.sampled]))
        return Volumes(sampled, self.predicted_volume(reference), hypervolume(self.evaluated, reference))

    @cached_property
    def own_volumes(self) -> Volumes:
        """Under the search's own reference point."""
        return self.volumes(self.reference)


def _evaluated(ensemble: Ensemble, rows: Indices, forecast: Forecast) -> tuple[Array, Indices, Array]:
    """`evaluated`, `contenders` and `settled`; `forecast` begins with the complete designs `rows`."""
    encoded, k, n = ensemble.encoded, ensemble.data.objectives, len(rows)
    if ensemble.exact.all():
        values = encoded.values[encoded.complete & ~encoded.violations.any(1), :k]
        values = values[non_dominated(values)]
        return values, rows[:0], values
    median, sd, chance = forecast.median[:k, :n].T, forecast.sd[:k, :n].T, forecast.p_feasible[:n]
    likely = np.flatnonzero(chance >= LIKELY)
    front = likely[non_dominated(median[likely])]
    beaten = ((median + sd)[chance >= CERTAIN, None] < median - BEATEN_SDS * sd).all(2).any(0)
    contenders = np.flatnonzero((chance > POSSIBLE) & ~beaten)[:MOST_CONTENDERS]
    return median[front], rows[contenders], median[np.setdiff1d(front, contenders)]


def _by_doubt(history: History, best: list[Estimate]) -> tuple[Array, Array, Array]:
    """`evaluated`, `sure` and `doubtful`."""
    problem, history = history.problem, history.with_estimates(best)
    sure = [design for design in front_designs(history) if is_sure(design, problem)]
    others = (each for each in best if POSSIBLE < each.p_feasible < problem.method.confidence)
    groups = sure, [estimated_design(history, each) for each in others]
    points = [
        np.reshape([problem.space.encode(d.params) for d in each], (-1, problem.space.dim)) for each in groups
    ]
    return objective_values(sure, problem), points[0], points[1]


def _reference(encoded: EncodedHistory, sampled: list[Front], found: Array) -> tuple[Array, Array]:
    """The config's reference point, else one beyond the predicted front's worst corner; and the units."""
    objectives = encoded.problem.objectives
    data = encoded.values[:, : len(objectives)]
    best, worst = np.nanmin(data, axis=0), np.nanmax(data, axis=0)
    seen = worst - best
    if fronts := [front.values for front in sampled if len(front.values)]:
        best = np.median([front.min(0) for front in fronts], axis=0)
        corner = np.median([front.max(0) for front in fronts], axis=0)
        worst = np.maximum(corner, found[non_dominated(found)].max(0) if len(found) else worst)
    spans = np.where(worst - best > FLAT * seen, worst - best, seen)
    own = np.array([beyond(*each) for each in zip(worst, spans, strict=True)])
    reference = np.array(
        [r if o.reference is None else o.reference for o, r in zip(objectives, own, strict=True)]
    )
    if fronts and not any((front < reference).all(1).any() for front in [*fronts, found]):
        reference = np.maximum(reference, own)  # one that nothing may reach makes every design look alike
    return reference, np.maximum(reference - best, MARGIN * np.where(spans > 0, spans, 1.0))


def _far_references(encoded: EncodedHistory, reference: Array) -> tuple[Array, ...]:
    """Where the reference point would lie if the models were wrong about the front's ends.

    An objective's worst value on the front is that of a design which is best in another, so without a model
    it is like that of any poor design. The first designs show those; later ones crowd on the known front.
    """
    problem = encoded.problem
    if all(objective.reference is not None for objective in problem.objectives):
        return ()
    far = np.tile(reference, (len(FAR_QUANTILES), 1))
    for k, objective in enumerate(problem.objectives):
        first = encoded.values[np.isfinite(encoded.values[:, k]), k][: 2 * (problem.space.dim + 1)]
        if objective.reference is None and len(first):
            far[:, k] = np.maximum(np.quantile(first, FAR_QUANTILES), reference[k])
    return tuple(far)


def estimate_fronts(
    ensemble: ScoringEnsemble,
    history: History,
    last_predicted: Array,
    rng: np.random.Generator,
    *,
    commit: bool,
) -> FrontEstimates:
    """Draw the updated models' Pareto sets, and bring the predicted set `last_predicted` up to date."""
    encoded, designs = ensemble.encoded, ensemble.data.designs
    problem, space = encoded.problem, encoded.problem.space
    seeds = np.concatenate([designs[:SEED_DESIGNS], last_predicted])
    seeds = seeds if len(designs) else space.sample(RANDOM_SEEDS, rng)
    sampled = ensemble.draw(history.next_id, seeds, commit=commit)

    rows = encoded.leading_designs(encoded.complete, MOST_ESTIMATED)
    measured = encoded.x[rows[:0] if ensemble.exact.all() or problem.robust else rows]
    children = moves.mutate(last_predicted if len(last_predicted) else seeds, CHILDREN, space, rng)
    drawn = [front.thinned(POINTS_PER_SAMPLE).x for front in sampled]
    points = np.concatenate([measured, last_predicted, children, *drawn, seeds[:RETRIED_SEEDS]])
    forecast = ensemble.quick_forecast(points)
    sure = doubts(forecast, problem.method.confidence) <= 0
    values = forecast.median[: len(problem.objectives), sure].T
    kept = non_dominated(values)
    predicted = Front(points[sure][kept], values[kept]).thinned(PREDICTED_POINTS)

    best, certain, doubtful = None, points[:0], points[:0]
    if problem.robust:
        best = best_estimates(ensemble, front_only=True) or []
        evaluated, certain, doubtful = _by_doubt(history, best)
        contenders, settled = rows[:0], evaluated
    else:
        evaluated, contenders, settled = _evaluated(ensemble, rows, forecast)
        if len(measured) and not ensemble.as_read.all():
            best = noisy_estimates(ensemble, rows, forecast)
    reference, units = _reference(encoded, sampled, np.concatenate([predicted.values, evaluated]))
    far = _far_references(encoded, reference)
    return FrontEstimates(
        sampled, predicted, evaluated, contenders, settled, reference, units, far, best, certain, doubtful
    )
