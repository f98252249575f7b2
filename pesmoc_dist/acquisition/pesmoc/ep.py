"""Expectation propagation: the GPs on a finite set of points, given that X* is the Pareto set.

Every site is a one-dimensional Gaussian on one scalar of one factor. With T and h the sites' precision
and precision times mean, summed per output, and B = (I + TΣ)⁻¹:

    Σ' = Σ B        μ' = μ + Σ' (h - Tμ)

Σ is never inverted. The first P points are X*. A factor is a pair (x', x*) of indices; (x*, x*) is Φ.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pesmoc_dist.acquisition.pesmoc import factors
from pesmoc_dist.acquisition.pesmoc.factors import Scalars
from pesmoc_dist.numerics import Array, Indices
from pesmoc_dist.numerics.compiled import compiled

MOST_SWEEPS = 120
MOST_RIVALS = 30  # evaluated points that keep their Ω factors
UNDAMPED_SWEEPS = 6  # most runs have settled by then
LEAST_DAMPING = 0.15
# Changes of a scalar: of its mean in sd, or of its precision as a share.
TOLERANCE = 0.05
SLIGHT = 0.002  # not worth a rank-one update


@dataclass(frozen=True)
class Sites:
    points: Indices  # (q,) those that kept a factor; X* first
    precision: Array  # (outputs, q, q) T
    shift: Array  # (outputs, q) h
    converged: bool


@compiled
def _marginal(
    scalars: Scalars, s: int, rival: int, star: int, mean: Array, cov: Array
) -> tuple[float, float]:
    o = scalars.output[s]
    if s >= scalars.objectives:
        return mean[o, rival], cov[o, rival, rival]
    return mean[o, star] - mean[o, rival], cov[o, star, star] + cov[o, rival, rival] - 2 * cov[o, star, rival]


@compiled
def _threats(scalars: Scalars, stars: int, mean: Array, cov: Array) -> Array:
    """P(x' is feasible and dominates x*), as (points, stars)."""
    chances = np.zeros((mean.shape[1], stars))
    for rival in range(mean.shape[1]):
        for star in range(stars):
            log_p = 0.0 if rival != star else -math.inf
            for s in range(len(scalars.output)):
                if log_p > math.log(factors.NEGLIGIBLE):
                    m, v = _marginal(scalars, s, rival, star, mean, cov)
                    log_p += factors.log_inside(scalars, s, m, v)
            chances[rival, star] = math.exp(log_p)
    return chances


@compiled
def _narrow(mean: Array, cov: Array, along: Array, m: float, v: float, tau: float, nu: float) -> None:
    """Multiply one GP by a site (tau, nu) on a scalar with moments (m, v) and covariances `along`."""
    shrink = tau / (1.0 + tau * v)
    move = (nu - tau * m) / (1.0 + tau * v)
    for i in range(len(along)):
        mean[i] += move * along[i]
    if abs(shrink) * v > 1e-12:
        for i in range(len(along)):
            scaled = shrink * along[i]
            for j in range(len(along)):
                cov[i, j] -= scaled * along[j]


@compiled
def _sweep(scalars: Scalars, pairs: Indices, mean: Array, cov: Array, sites: Array, damping: float) -> float:
    """Update each factor's `sites` (factors, S, 2) in turn, and `mean` and `cov` with them.

    A site is a precision and a precision times mean. Ω is not log-concave: where it widens a scalar, the
    site keeps precision 0 and matches the mean alone. Returns the largest change that a site asked for.
    """
    cavity, along, largest = np.empty((len(scalars.output), 3)), np.empty(mean.shape[1]), 0.0
    for f in range(len(pairs)):
        rival, star = pairs[f, 0], pairs[f, 1]
        first, log_p = scalars.objectives if rival == star else 0, 0.0
        for s in range(first, len(cavity)):
            m, v = _marginal(scalars, s, rival, star, mean, cov)
            v = max(v, factors.COINCIDENT)
            left = 1.0 / v - sites[f, s, 0]
            cavity[s, 1] = 1.0 / left if left > 0 else math.nan
            cavity[s, 0] = (m / v - sites[f, s, 1]) * cavity[s, 1]
            cavity[s, 2] = factors.log_inside(scalars, s, cavity[s, 0], cavity[s, 1])
            log_p += cavity[s, 2]
        if not math.isfinite(log_p):  # an improper cavity
            continue
        weight = 1.0 if rival == star else factors.omega_weight(log_p)
        for s in range(first, len(cavity)):
            m, v = _marginal(scalars, s, rival, star, mean, cov)
            if v <= factors.COINCIDENT:
                continue
            wanted_m, wanted_v = factors.tilt(scalars, s, cavity[s, 0], cavity[s, 1], cavity[s, 2], weight)
            precision = max(1.0 / wanted_v - 1.0 / cavity[s, 1], 0.0)
            tau = precision - sites[f, s, 0]
            nu = wanted_m * precision + (wanted_m - cavity[s, 0]) / cavity[s, 1] - sites[f, s, 1]
            change = max(abs(tau) * v, abs(nu - tau * m) * math.sqrt(v))
            largest = max(largest, change)
            if change > SLIGHT:
                o = scalars.output[s]
                for i in range(len(along)):
                    along[i] = (
                        cov[o, star, i] - cov[o, rival, i] if s < scalars.objectives else cov[o, rival, i]
                    )
                sites[f, s, 0] += damping * tau
                sites[f, s, 1] += damping * nu
                _narrow(mean[o], cov[o], along, m, v, damping * tau, damping * nu)
    return largest


@compiled
def _assemble(
    scalars: Scalars, pairs: Indices, sites: Array, outputs: int, points: int
) -> tuple[Array, Array]:
    """T and h. Sites on differences make T a graph Laplacian; those of constraints add to its diagonal."""
    precision, shift = np.zeros((outputs, points, points)), np.zeros((outputs, points))
    for f in range(len(pairs)):
        rival, star = pairs[f, 0], pairs[f, 1]
        for s in range(len(scalars.output)):
            o, tau, nu = scalars.output[s], sites[f, s, 0], sites[f, s, 1]
            precision[o, rival, rival] += tau
            if s < scalars.objectives:
                precision[o, star, star] += tau
                precision[o, star, rival] -= tau
                precision[o, rival, star] -= tau
                shift[o, star] += nu
                shift[o, rival] -= nu
            else:
                shift[o, rival] += nu
    return precision, shift


def absorb(mean: Array, cov: Array, precision: Array, shift: Array) -> tuple[Array, Array]:
    """B (outputs, q, q), and the weights B (h - Tμ) (outputs, q, 1) with which Σ moves the mean."""
    blend: Any = np.linalg.inv(np.eye(mean.shape[1]) + precision @ cov)
    return blend, blend @ (shift[..., None] - precision @ mean[..., None])


def _active_factors(scalars: Scalars, stars: int, mean: Array, cov: Array) -> tuple[Indices, Indices]:
    """The points worth keeping, and the factors as pairs of indices into those."""
    threats = _threats(scalars, stars, mean, cov)
    worst = threats[stars:].max(1)
    rivals = np.argsort(-worst, kind="stable")[: min(MOST_RIVALS, (worst > factors.NEGLIGIBLE).sum())]
    points = np.concatenate([np.arange(stars), stars + rivals])
    active = threats[points] > factors.NEGLIGIBLE
    np.fill_diagonal(active, True)
    return points, np.ascontiguousarray(np.argwhere(active))


def propagate(scalars: Scalars, stars: int, mean: Array, cov: Array) -> Sites:
    """Run EP from the GPs' mean (outputs, points) and covariance (outputs, points, points)."""
    points, pairs = _active_factors(scalars, stars, mean, cov)
    mean, cov = mean.take(points, 1), cov.take(points, 1).take(points, 2)
    sites, converged = np.zeros((len(pairs), len(scalars.output), 2)), False
    for sweep in range(MOST_SWEEPS):
        damping = 1.0 if sweep < UNDAMPED_SWEEPS else max(0.6 * UNDAMPED_SWEEPS / sweep, LEAST_DAMPING)
        if converged := _sweep(scalars, pairs, mean, cov, sites, damping) < TOLERANCE:
            break
    if not np.isfinite(sites).all():
        raise FloatingPointError("EP diverged")
    return Sites(points, *_assemble(scalars, pairs, sites, *mean.shape), converged)
