"""Where a search stands: the fronts that it hopes for, knows of and has shown."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pesmoc_dist.acquisition import moves
from pesmoc_dist.acquisition.hypervolume import hypervolume
from pesmoc_dist.acquisition.pareto import Front, evolve, non_dominated
from pesmoc_dist.acquisition.sample import Drawing
from pesmoc_dist.model.compiled import Array
from pesmoc_dist.search.ensemble import Ensemble
from pesmoc_dist.search.front import MARGIN, beyond
from pesmoc_dist.search.ledger import Ledger
from pesmoc_dist.search.recommend import assessor

KNOWN_POINTS = 60
CHILDREN = 100


@dataclass(frozen=True)
class Outlook:
    sampled: list[Front]  # one for each sample
    known: Front  # the recommendation, as far as it has been worked out step by step
    shown: Array  # (n, K) the evaluated front; with noise, by the model's estimates
    reference: Array  # (K,)
    units: Array  # (K,) from the best value hoped for to the reference

    def volumes(self, reference: Array) -> tuple[float, float, float]:
        """hope, known and shown."""
        hope = np.mean([hypervolume(front.values, reference) for front in self.sampled])
        known = hypervolume(np.concatenate([self.known.values, self.shown]), reference)
        return float(hope), known, hypervolume(self.shown, reference)


def _shown(ensemble: Ensemble) -> Array:
    ledger, k = ensemble.ledger, ensemble.evidence.objectives
    if all(output.noise == 0 for output in ledger.problem.outputs) or not ledger.complete.any():
        values = ledger.values[ledger.complete & ~ledger.violations.any(1), :k]
    else:
        forecast = ensemble.forecast(ledger.x[ledger.leading_designs(ledger.complete)])
        values = forecast.median[:k, forecast.p_feasible >= 0.5].T
    return values[non_dominated(values)]


def _reference(ensemble: Ensemble, sampled: list[Front], found: Array) -> tuple[Array, Array]:
    """The config's reference point, else one beyond the predicted front's worst corner; and the units."""
    objectives = ensemble.ledger.problem.objectives
    data = [observations.y for observations in ensemble.evidence.outputs[: len(objectives)]]
    best, worst = np.array([y.min() for y in data]), np.array([y.max() for y in data])
    fallback = worst - best
    if fronts := [front.values for front in sampled if len(front.values)]:
        best = np.median([front.min(0) for front in fronts], axis=0)
        corner = np.median([front.max(0) for front in fronts], axis=0)
        worst = (
            np.maximum(corner, found[non_dominated(found)].max(0))
            if len(found)
            else np.maximum(corner, worst)
        )
    spans = np.where(worst - best > 1e-9 * fallback, worst - best, fallback)
    reference = np.array([beyond(*each) for each in zip(worst, spans, strict=True)])
    given = np.array(
        [r if o.reference is None else o.reference for o, r in zip(objectives, reference, strict=True)]
    )
    # A reference point that nothing is hoped to reach would make every design look alike.
    if not fronts or any((front < given).all(1).any() for front in [*fronts, found]):
        reference = given
    else:
        reference = np.maximum(reference, given)
    return reference, np.maximum(reference - best, MARGIN * np.where(spans > 0, spans, 1.0))


def survey(
    ensemble: Ensemble, ledger: Ledger, commit: bool, step: int, last_known: Array, rng: np.random.Generator
) -> Outlook:
    """Update the models, draw their Pareto sets, and bring the recommendation `last_known` up to date."""
    problem, designs = ledger.problem, ledger.evidence.designs
    seeds = np.concatenate([designs, last_known]) if len(designs) else problem.space.sample(32, rng)
    ensemble.update(ledger, commit, Drawing(step, seeds, problem.method.pareto_points))
    sampled = ensemble.sampled
    scouts = [front.thinned(5).x for front in sampled]
    children = moves.mutate(last_known if len(last_known) else seeds, CHILDREN, problem.space, rng)
    start = np.concatenate([seeds, children, *scouts])
    known = evolve(assessor(ensemble), start, 0, CHILDREN, problem.space, rng).thinned(KNOWN_POINTS)
    shown = _shown(ensemble)
    return Outlook(
        sampled, known, shown, *_reference(ensemble, sampled, np.concatenate([known.values, shown]))
    )
