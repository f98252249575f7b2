"""One sample's terms of the score. `score.py` puts them together."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import TypeVar, cast

import numpy as np

from pesmoc_dist.acquisition.ehvi.constrained import ConstrainedEhvi, fantasize
from pesmoc_dist.acquisition.ehvi.sampled import SampledEhvi
from pesmoc_dist.acquisition.inputs import AcquisitionSpec, CoarseOutput
from pesmoc_dist.acquisition.pesmoc.gain import FeasibilityGain, ParetoCondition, ParetoGain
from pesmoc_dist.acquisition.pesmoc.indirect import Reading, measurement_gains
from pesmoc_dist.acquisition.score import Terms
from pesmoc_dist.model.gp.joint import JointPosterior, covariance_between_levels
from pesmoc_dist.model.gp.posterior import RESOLUTION, Located, Posterior
from pesmoc_dist.model.outputs import Linearised, OutputModels
from pesmoc_dist.numerics import Array

Gp = TypeVar("Gp", bound=Posterior)

# A design is half novel where the model's variance is this many times the noise's. Being large, it makes
# novelty follow the variance under real noise, and level off only where the noise is slight.
HALF_NOVEL = 300.0


def log_novelty(posteriors: Sequence[Posterior], candidates: Sequence[Located]) -> Array:
    """novelty = mean over the outputs of v / (v + HALF_NOVEL σ²), for variance v and noise variance σ².

    It is near 1 where a reading would teach much, and near 0 where it would mostly be noise.
    """
    variances = np.array([at.variance for at in candidates])
    noises = np.array([[gp.noise if gp.noisy else 0.0] for gp in posteriors])
    return np.asarray(np.log((variances / (variances + HALF_NOVEL * noises)).mean(0)))


def condition_on_pending(gp: Gp, points: Array, fallbacks: Counter[str]) -> Gp:
    """Narrow the variances as results at `points` will, and leave the mean alone."""
    if len(points) == 0:
        return gp
    return cast(Gp, gp.condition(points, gp.noise + RESOLUTION, np.zeros((1, len(points))), fallbacks)[0])


def _level(gp: Posterior, coarse: CoarseOutput) -> JointPosterior | None:
    """A fine GP as that coarse level sees it; None if this sample does not link the two."""
    if isinstance(gp, JointPosterior) and coarse.measurement in gp.levels:
        return gp.seen_from(coarse.measurement)
    return None


def _with_pending(models: OutputModels, pending: Sequence[Array], fallbacks: Counter[str]) -> list[Posterior]:
    gps = list(models.gps)
    for coarse in models.data.coarse:
        if level := _level(gps[coarse.output], coarse):
            level = condition_on_pending(level, pending[coarse.measurement], fallbacks)
            gps[coarse.output] = level.seen_from(coarse.output)
    return [condition_on_pending(gp, points, fallbacks) for gp, points in zip(gps, pending, strict=False)]


class Scorer:
    """Prepared once for a proposal, then called on many candidates."""

    def __init__(
        self,
        models: OutputModels,
        condition: ParetoCondition | None,
        spec: AcquisitionSpec,
        rng: np.random.Generator,
        fallbacks: Counter[str],
    ) -> None:
        """`condition` is None for a sample without a feasible point."""
        self.models, self.spec = models, spec
        self.with_pending = _with_pending(models, spec.pending, fallbacks)
        self.with_fantasies: Sequence[Posterior] = self.with_pending
        if spec.with_ehvi:
            self._prepare_ehvi(rng, fallbacks)
        if spec.with_gains:
            self._prepare_gains(condition)

    def _prepare_ehvi(self, rng: np.random.Generator, fallbacks: Counter[str]) -> None:
        models, spec = self.models, self.spec
        self.with_fantasies, fantasies = fantasize(
            self.with_pending, spec.fantasy_points, spec.sd_share, rng, fallbacks
        )
        if fantasies.size:
            fantasies = models.values(spec.fantasy_points, fantasies.swapaxes(0, 1)).swapaxes(0, 1)
        self._ehvi = ConstrainedEhvi(models.warps, fantasies, models.scalars, spec, rng)
        if models.data.has_uncertain_formulas:
            boxes = [improvement.boxes for improvement in self._ehvi.improvements]
            self._sampled_ehvi = SampledEhvi(models, boxes, spec, rng)

    def _prepare_gains(self, condition: ParetoCondition | None) -> None:
        models = self.models
        self._noise = np.full((len(models.warps), 1), RESOLUTION)
        self._noise[models.data.positions, 0] += [gp.noise for gp in self.with_pending]

        def locate(points: Array) -> list[Located | Linearised]:
            return models.marginals(points, [gp.at(points) for gp in self.with_pending])

        self._gain = (
            ParetoGain(condition, locate, self._noise) if condition else FeasibilityGain(models.scalars)
        )

    def _log_ehvi(self, points: Array, measured: Sequence[Located]) -> Array:
        marginals = self.models.marginals(points, measured)
        closed_form = self._ehvi(marginals)
        if self.models.data.has_uncertain_formulas:
            return self._sampled_ehvi(points, measured, marginals, closed_form)
        return closed_form

    def _gains(self, points: Array, measured: Sequence[Located]) -> Array:
        """(measurements, n)"""
        data, marginals = self.models.data, self.models.marginals(points, measured)
        if not (data.coarse or data.has_uncertain_formulas):
            return self._gain(marginals)[data.positions]
        readings = {
            p: Reading(p, at, at.variance + self._noise[o], at.variance)
            for p, (o, at) in enumerate(zip(data.positions, measured, strict=True))
        }
        for coarse in data.coarse:
            if level := _level(self.with_pending[coarse.output], coarse):
                at = level.at(points)
                covariance = covariance_between_levels(at, measured[coarse.output])
                variance = at.variance + level.noise + RESOLUTION
                readings[coarse.measurement] = Reading(coarse.output, at, variance, covariance)
        return measurement_gains(self.models, self._gain, self._noise, marginals, readings)

    def __call__(self, points: Array, log_p_success: Array) -> Terms:
        spec, nothing = self.spec, np.zeros(len(points))
        measured = [gp.at(points) for gp in self.with_fantasies]
        log_ehvi = self._log_ehvi(points, measured) if spec.with_ehvi else nothing
        if spec.with_gains or spec.novelty_exponent:
            measured = [gp.narrowed_to(at) for gp, at in zip(self.with_pending, measured, strict=True)]
        novelty = log_novelty(self.with_pending, measured) if spec.novelty_exponent else nothing
        gains = self._gains(points, measured) if spec.with_gains else np.empty((0, len(points)))
        return Terms(log_ehvi[None], novelty[None], gains[None], log_p_success[None])
