"""What one sample believes of a trial's outputs, in the form that `conditions.py` joins."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from pesmoc_dist.model.conditions import KNOWN_SD, Believe
from pesmoc_dist.model.interface import Posterior
from pesmoc_dist.model.outputs import FARTHEST_DRAW, ONE_SD_RANKS, OutputModels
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


def _of_formula(models: OutputModels, o: int, draws: Array) -> tuple[Array, Array]:
    """The normal that stands for a formula's sorted draws. Slopes would miss the doubt at a kink.

    That of a limit matches them on the side of the limit, out to the last draw. Otherwise a formula that
    rests on its limit, like max(0, c - 1), would pass for sure from one sd away.
    """
    (below, median, above), span = draws[ONE_SD_RANKS], models.warps[o].span
    sd = (above - below) / 2
    if o in models.data.constrained:
        low, high = models.data.limits[o]
        upwards = np.maximum(above - median, (np.fmax.reduce(draws) - median) / FARTHEST_DRAW)
        downwards = np.maximum(median - below, (median - draws[0]) / FARTHEST_DRAW)
        sd = np.where(high - median < median - low, upwards, downwards)
    return models.on_scale(o, np.where(np.isnan(above), np.nan, median)), np.fmax(sd / span, KNOWN_SD)


def beliefs(models: OutputModels, scales: Array, exact: Mask, normals: Array) -> Believe:
    """By measured output: a factor on its sd, whether its readings are the truth, and draws for formulas."""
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
        if o not in data.formulas:
            mean, sd = parts[0].means, np.sqrt(parts[0].variance)
        elif parts:
            mean, sd = _of_formula(models, o, models.sampled(o, flat, parts, normals))
        else:
            mean, sd = models.scaled(o, flat, []), np.full(len(flat), KNOWN_SD)
        return mean.reshape(points.shape[:-1]), sd.reshape(points.shape[:-1])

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
        values = values.reshape(points.shape[:-1])
        on_a_limit = np.isin(values, models.warps[o].forward(data.limits[o]))
        return values, np.where(on_a_limit, KNOWN_SD, PATH_SD)

    return believe
