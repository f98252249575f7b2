"""What one sample believes of a trial's outputs, in the form that `conditions.py` joins."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from pesmoc_dist.model.conditions import KNOWN_SD, Believe
from pesmoc_dist.model.interface import Posterior
from pesmoc_dist.model.outputs import OutputModels
from pesmoc_dist.numerics import Array, Mask

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)
PATH_SD = 1e-4  # a drawn function is certain, but a search for its front needs to know how far off a limit is


class _Marginal(NamedTuple):
    means: Array
    variance: Array

    def covariance(self, other: Any) -> Array:
        raise NotImplementedError


def _expected(posterior: Posterior, points: Array, means: Array) -> Array:
    """Noise is even on the warped scale only, so a random output's mean is not its median."""
    if not posterior.warp.bend:
        return means
    readings = posterior.warp.inverse(means + np.outer(_NODES, np.sqrt(posterior.noise_at(points))))
    return posterior.warp.forward(_WEIGHTS @ readings / _WEIGHTS.sum())[None]


def beliefs(models: OutputModels, scales: Array, exact: Mask) -> Believe:
    """By measured output, `scales` multiply its sd, and `exact` says if its readings are the truth."""
    data = models.data
    # A search along a limit finds the model's errors, so a limit never gets a narrowed sd.
    limited = {p for o in data.constrained for p in data.measured_for(o)}

    def measured(p: int, points: Array) -> _Marginal:
        posterior, scale = models.posteriors[p], max(scales[p], 1.0) if p in limited else scales[p]
        at = posterior.at(points)
        if not posterior.noisy:
            return _Marginal(at.means, scale**2 * at.variance)
        if exact[p]:  # what this sample takes for noise is detail that it cannot follow
            return _Marginal(at.means, scale**2 * (at.variance + posterior.noise_at(points)))
        return _Marginal(_expected(posterior, points, at.means), max(scale, 1.0) ** 2 * at.variance)

    def believe(o: int, points: Array) -> tuple[Array, Array]:
        flat = points.reshape(-1, points.shape[-1])
        parts = [measured(p, flat) for p in data.measured_for(o)]
        at = models.linearised(o, flat, parts, capped=False) if o in data.formulas else parts[0]
        sd = np.sqrt(at.variance) if parts else np.full(len(flat), KNOWN_SD)
        return at.means.reshape(points.shape[:-1]), sd.reshape(points.shape[:-1])

    return believe


def drawn_beliefs(models: OutputModels, exact: Mask, rng: np.random.Generator) -> Believe:
    """Of one function for each output, drawn from its posterior."""
    data, paths = models.data, [posterior.path(rng) for posterior in models.posteriors]

    def measured(p: int, points: Array) -> Array:
        values = paths[p](points)
        return values if exact[p] else _expected(models.posteriors[p], points, values[None])[0]

    def believe(o: int, points: Array) -> tuple[Array, Array]:
        flat = points.reshape(-1, points.shape[-1])
        parts = [measured(p, flat) for p in data.measured_for(o)]
        values = models.scaled(o, flat, parts) if o in data.formulas else parts[0]
        return values.reshape(points.shape[:-1]), np.full(points.shape[:-1], PATH_SD)

    return believe
