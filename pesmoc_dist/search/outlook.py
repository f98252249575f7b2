"""Where a search stands: the fronts that it hopes for, knows of and has shown."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pesmoc_dist.acquisition import moves
from pesmoc_dist.acquisition.hypervolume import hypervolume
from pesmoc_dist.acquisition.pareto import Front, non_dominated
from pesmoc_dist.acquisition.sample import Drawing
from pesmoc_dist.model.compiled import Array, Indices
from pesmoc_dist.search.ensemble import Ensemble, Forecast
from pesmoc_dist.search.front import MARGIN, beyond
from pesmoc_dist.search.ledger import Ledger
from pesmoc_dist.search.recommend import doubts

KNOWN_POINTS = 60
MOST_ESTIMATED, MOST_CONTENDERS = 1000, 100  # of the evaluated designs, when there is noise
CHILDREN = 80  # of the last recommendation, tried at each step
SCOUTS = 4  # of each sampled front, likewise


@dataclass(frozen=True)
class Outlook:
    sampled: list[Front]  # one for each sample
    known: Front  # the recommendation, as far as it has been worked out step by step
    shown: Array  # (n, K) the evaluated front; with noise, by the model's estimates
    contenders: Indices  # with noise, the ledger's rows that may truly be on that front
    settled: Array  # (m, K) the part of that front which is taken at its value: all but the contenders
    reference: Array  # (K,)
    units: Array  # (K,) from the best value hoped for to the reference

    def known_volume(self, reference: Array) -> float:
        return hypervolume(np.concatenate([self.known.values, self.shown]), reference)

    def volumes(self, reference: Array) -> tuple[float, float, float]:
        """hope, known and shown."""
        hope = np.mean([hypervolume(front.values, reference) for front in self.sampled])
        return float(hope), self.known_volume(reference), hypervolume(self.shown, reference)

    @cached_property
    def standing(self) -> tuple[float, float, float]:
        """The same under the search's own reference point."""
        return self.volumes(self.reference)


def _shown(ledger: Ledger, rows: Indices, forecast: Forecast) -> tuple[Array, Indices, Array]:
    """`shown`, `contenders` and `settled`; `forecast` begins with the complete designs `rows`."""
    k, n = len(ledger.problem.objectives), len(rows)
    if not ledger.noisy:
        values = ledger.values[ledger.complete & ~ledger.violations.any(1), :k]
        values = values[non_dominated(values)]
        return values, rows[:0], values
    median, sd, chance = forecast.median[:k, :n].T, forecast.sd[:k, :n].T, forecast.p_feasible[:n]
    likely = np.flatnonzero(chance >= 0.5)
    front = likely[non_dominated(median[likely])]
    beaten = ((median + sd)[chance >= 0.99, None] < median - 3 * sd).all(2).any(0)
    contenders = np.flatnonzero((chance > 0.005) & ~beaten)[:MOST_CONTENDERS]
    return median[front], rows[contenders], median[np.setdiff1d(front, contenders)]


def _reference(ledger: Ledger, sampled: list[Front], found: Array) -> tuple[Array, Array]:
    """The config's reference point, else one beyond the predicted front's worst corner; and the units."""
    objectives = ledger.problem.objectives
    data = ledger.values[:, : len(objectives)]
    best, worst = np.nanmin(data, axis=0), np.nanmax(data, axis=0)
    seen = worst - best
    if fronts := [front.values for front in sampled if len(front.values)]:
        best = np.median([front.min(0) for front in fronts], axis=0)
        corner = np.median([front.max(0) for front in fronts], axis=0)
        worst = np.maximum(corner, found[non_dominated(found)].max(0) if len(found) else worst)
    spans = np.where(worst - best > 1e-9 * seen, worst - best, seen)
    own = np.array([beyond(*each) for each in zip(worst, spans, strict=True)])
    reference = np.array(
        [r if o.reference is None else o.reference for o, r in zip(objectives, own, strict=True)]
    )
    if fronts and not any((front < reference).all(1).any() for front in [*fronts, found]):
        reference = np.maximum(reference, own)  # one that nothing may reach makes every design look alike
    return reference, np.maximum(reference - best, MARGIN * np.where(spans > 0, spans, 1.0))


def survey(
    ensemble: Ensemble, ledger: Ledger, commit: bool, step: int, last_known: Array, rng: np.random.Generator
) -> Outlook:
    """Update the models, draw their Pareto sets, and bring the recommendation `last_known` up to date."""
    problem, designs = ledger.problem, ledger.evidence.designs
    seeds = np.concatenate([designs[:40], last_known]) if len(designs) else problem.space.sample(32, rng)
    ensemble.update(ledger, commit, Drawing(step, seeds, problem.method.pareto_points))

    rows = ledger.leading_designs(ledger.complete, MOST_ESTIMATED)
    children = moves.mutate(last_known if len(last_known) else seeds, CHILDREN, problem.space, rng)
    scouts = [front.thinned(SCOUTS).x for front in ensemble.sampled]
    points = np.concatenate(
        [ledger.x[rows if ledger.noisy else rows[:0]], last_known, children, *scouts, seeds[:20]]
    )
    forecast = ensemble.forecast(points)
    sure = doubts(forecast, problem.method.confidence) <= 0
    values = forecast.median[: len(problem.objectives), sure].T
    best = non_dominated(values)
    known = Front(points[sure][best], values[best]).thinned(KNOWN_POINTS)

    shown, contenders, settled = _shown(ledger, rows, forecast)
    reference, units = _reference(ledger, ensemble.sampled, np.concatenate([known.values, shown]))
    return Outlook(ensemble.sampled, known, shown, contenders, settled, reference, units)
