"""What a trial in some setting tells of whether certain designs are on the robust Pareto set.

A design is on it if each limit holds in each case, and if it beats its rivals in the objectives. Each such
*stake* is the sign of a normal variable that lies t sd from 0. As in PESMOC's factors, knowing the sign
narrows a reading that has the correlation ρ with that variable. On average over both signs,

    gain = -½ log(1 - ρ² r(t))        r(t) = φ(t)² / (Φ(t) (1 - Φ(t)))

So a case gains nothing where the design surely holds or surely breaks, and most where that is open.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from pesmoc_dist.model.interface import RESOLUTION, Belief
from pesmoc_dist.model.outputs import OutputModels
from pesmoc_dist.numerics import Array

FARTHEST = 30.0  # sd, beyond which a stake is settled


class Stakes(NamedTuple):
    """Some of one output. Each is a weighted sum over `points`, in units of their sds."""

    output: int
    points: Array  # (m, dim)
    shares: Array  # (stakes, m)
    leads: Array  # (stakes,) t
    weights: Array  # (stakes,) how much its design matters


def openness(leads: Array) -> Array:
    """r(t)"""
    t = np.clip(leads, -FARTHEST, FARTHEST)
    return np.asarray(np.exp(-t * t - math.log(2 * math.pi) - log_ndtr(t) - log_ndtr(-t)))


def _through_parts(models: OutputModels, stakes: Stakes) -> dict[int, tuple[Belief, Array]]:
    """By measured output: its belief at the points, and the stakes' slopes (stakes, m) in it."""
    parts = models.data.measured_for(stakes.output)
    beliefs = [models.posteriors[p].at(stakes.points) for p in parts]
    if stakes.output in models.data.formulas:
        formula = models.linearised(stakes.output, stakes.points, beliefs)
        slopes = formula.slopes / np.sqrt(formula.variance)
    else:
        slopes = beliefs[0].variance[None] ** -0.5
    return {p: (at, stakes.shares * slope) for p, at, slope in zip(parts, beliefs, slopes, strict=True)}


def gains(models: OutputModels, all_stakes: Sequence[Stakes], probes: Array) -> Array:
    """(measurements, probes), in nats."""
    found = np.zeros((len(models.data.measurements), len(probes)))
    by_part = [(stakes, _through_parts(models, stakes)) for stakes in all_stakes]
    for u, (_, p, source) in enumerate(models.data.measurements):
        posterior = models.posteriors[p] if source is None else models.posteriors[p].seen_from(source)
        if posterior is None:
            continue
        reading = posterior.at(probes)
        variance = reading.variance + posterior.noise_at(probes) + RESOLUTION
        for stakes, parts in by_part:
            if p in parts:
                at, slopes = parts[p]
                squares = np.minimum((slopes @ at.covariance(reading)) ** 2 / variance, 1.0)
                found[u] -= 0.5 * stakes.weights @ np.log1p(-squares * openness(stakes.leads)[:, None])
    return found
