"""One sample's terms of the score. `score.py` puts them together."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pesmoc_dist.acquisition.ehvi.constrained import ConstrainedEhvi, fantasize
from pesmoc_dist.acquisition.ehvi.sampled import SampledEhvi
from pesmoc_dist.acquisition.pesmoc.factors import Scalars
from pesmoc_dist.acquisition.pesmoc.gain import FeasibilityGain, ParetoCondition
from pesmoc_dist.acquisition.pesmoc.indirect import Probe, measurement_gains
from pesmoc_dist.acquisition.score import AcquisitionSpec, Terms
from pesmoc_dist.history.readings import FINE
from pesmoc_dist.model.interface import RESOLUTION, Belief, Fallbacks, Posterior
from pesmoc_dist.model.outputs import TIE, OutputModels
from pesmoc_dist.numerics import Array


def scalars_of(models: OutputModels) -> Scalars:
    data = models.data
    scalars = Scalars.of(data.objectives, data.constrained, models.limits[data.constrained])
    scalars.low[[o for o in data.exact if o < data.objectives]] = -TIE
    return scalars


def _awaiting(posterior: Posterior, points: Array, fallbacks: Fallbacks) -> Posterior:
    """Narrow the variances as results at `points` will, and leave the mean alone."""
    if len(points) == 0:
        return posterior
    return posterior.condition(points, posterior.noise + RESOLUTION, np.zeros((1, len(points))), fallbacks)[0]


def with_pending(models: OutputModels, pending: Sequence[Array], fallbacks: Fallbacks) -> list[Posterior]:
    posteriors = list(models.posteriors)
    for u, (_, p, source) in models.data.coarse.items():
        if coarse := posteriors[p].seen_from(source):
            posteriors[p] = _awaiting(coarse, pending[u], fallbacks).seen_from(FINE) or posteriors[p]
    return [_awaiting(each, points, fallbacks) for each, points in zip(posteriors, pending, strict=False)]


class Scorer:
    """Prepared once for a proposal, then called on many candidates."""

    def __init__(
        self,
        models: OutputModels,
        condition: ParetoCondition | None,
        spec: AcquisitionSpec,
        rng: np.random.Generator,
        fallbacks: Fallbacks,
    ) -> None:
        """`condition` is None for a sample without a feasible point."""
        self.models, self.spec = models, spec
        self.with_pending = with_pending(models, spec.pending, fallbacks)
        self.with_fantasies: Sequence[Posterior] = self.with_pending
        if spec.with_ehvi:
            self._prepare_ehvi(rng, fallbacks)
        if spec.with_gains:
            self._prepare_gains(condition)

    def _prepare_ehvi(self, rng: np.random.Generator, fallbacks: Fallbacks) -> None:
        models, spec = self.models, self.spec
        self.with_fantasies, fantasies = fantasize(self.with_pending, spec.fantasy_points, rng, fallbacks)
        if fantasies.size:
            fantasies = models.values(spec.fantasy_points, fantasies.swapaxes(0, 1)).swapaxes(0, 1)
        self._ehvi = ConstrainedEhvi(models.warps, fantasies, scalars_of(models), spec, rng)
        if models.data.has_uncertain_formulas:
            boxes = [improvement.boxes for improvement in self._ehvi.improvements]
            self._sampled_ehvi = SampledEhvi(models, boxes, spec, rng)

    def _prepare_gains(self, condition: ParetoCondition | None) -> None:
        models = self.models
        self._noise = np.full((len(models.warps), 1), RESOLUTION)
        self._noise[models.data.positions, 0] += [each.noise for each in self.with_pending]

        def locate(points: Array) -> list[Belief]:
            return models.marginals(points, [each.at(points) for each in self.with_pending])

        self._gain = (
            self.spec.gain(condition, locate, self._noise)
            if condition
            else FeasibilityGain(scalars_of(models))
        )

    def _log_ehvi(self, points: Array, measured: Sequence[Belief]) -> Array:
        marginals = self.models.marginals(points, measured)
        closed_form = self._ehvi(marginals)
        if self.models.data.has_uncertain_formulas:
            return self._sampled_ehvi(points, measured, marginals, closed_form)
        return closed_form

    def _gains(self, points: Array, measured: Sequence[Belief]) -> Array:
        """(measurements, n)"""
        data, marginals = self.models.data, self.models.marginals(points, measured)
        if not (data.coarse or data.has_uncertain_formulas):
            return self._gain(marginals)[data.positions]
        probes = {
            p: Probe(p, at, at.variance + self._noise[o], at.variance)
            for p, (o, at) in enumerate(zip(data.positions, measured, strict=True))
        }
        for u, (_, p, source) in data.coarse.items():
            if coarse := self.with_pending[p].seen_from(source):
                at = coarse.at(points)
                variance = at.variance + coarse.noise + RESOLUTION
                probes[u] = Probe(p, at, variance, coarse.covariance_between(at, measured[p]))
        return measurement_gains(self.models, self._gain, self._noise, marginals, probes)

    def __call__(self, points: Array, log_p_success: Array) -> Terms:
        spec, measured = self.spec, [each.at(points) for each in self.with_fantasies]
        log_ehvi = self._log_ehvi(points, measured) if spec.with_ehvi else np.zeros(len(points))
        gains = np.empty((0, len(points)))
        if spec.with_gains:
            pairs = zip(self.with_pending, measured, strict=True)
            gains = self._gains(
                points, [posterior.before_conditioning(points, at) for posterior, at in pairs]
            )
        return Terms(log_ehvi[None], gains[None], log_p_success[None])
