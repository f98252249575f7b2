"""The kernel, on warped inputs u: a smooth part, ripples on it, and a quadratic trend.

    k(x, x') = M(s) + ripple · M(fineness · s) + (1 + drift · M(s)) φ(u)ᵀ φ(u')
    s² = Σ_i (u_i - u'_i)² / ℓ_i²

M is Matérn 5/2. φ has a slope and a curvature for each input, and one curvature that all of them share. Far
from the data M falls back on a constant, so without φ every corner of a wide space would look promising.
The drift lets the trend differ from place to place, as it does where one input scales the others' effect.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pesmoc_dist.model.gp.path import prior_path
from pesmoc_dist.model.warp import bent
from pesmoc_dist.numerics import Array
from pesmoc_dist.numerics.compiled import compiled, inlined

UNCORRELATED = 40.0  # at this scaled distance the correlation is below 1e-14
MEAN_SQUARE = 1 / 12  # of an input's distance from the middle
NO_TREND = np.zeros((3, 0))


@compiled
def embed(points: Array, lengths: Array, bends: Array, trend: Array) -> Array:
    """Points (n, d) of the unit cube as columns: d rows in which the length scale is 1, and then φ.

    Any further inputs of the points are passed over.
    """
    count, dim = len(points), len(lengths)
    columns = np.zeros((3 * dim + 1 if trend.size else dim, count))
    for k in range(dim):
        u = bent(points[:, k].copy(), bends[k]) - 0.5
        for i in range(count):
            columns[k, i] = u[i] / lengths[k]
        if trend.size:
            for i in range(count):
                square = u[i] * u[i] - MEAN_SQUARE
                columns[dim + k, i] = trend[0, k] * u[i]
                columns[2 * dim + k, i] = trend[1, k] * square
                columns[3 * dim, i] += trend[2, k] * square
    return columns


@inlined
def _decay(r: float) -> float:
    """exp(-r) to 1e-15, as expm1(-r / 64) doubled six times. Unlike math.exp, this vectorises."""
    t = -r / 64.0
    e = 1 / 720 + t * (1 / 5040 + t * (1 / 40320 + t * (1 / 362880 + t / 3628800)))
    e = t * (1.0 + t * (1 / 2 + t * (1 / 6 + t * (1 / 24 + t * (1 / 120 + t * e)))))
    for _ in range(6):
        e *= 2.0 + e
    return 1.0 + e


@inlined
def _matern(r: float) -> float:
    """For r = √5 s."""
    capped = r if r < UNCORRELATED else UNCORRELATED
    return (1.0 + capped + capped * capped / 3.0) * _decay(capped)


@compiled
def kernel_in_place(squares: Array, trend: Array, ripple: float, fineness: float, drift: float) -> None:
    """Turn squared distances s² into the kernel; `trend` holds φᵀφ'."""
    if ripple:
        for i in range(len(squares)):
            r = math.sqrt(5.0 * squares[i])
            squares[i] = _matern(r) * (1.0 + drift * trend[i]) + trend[i] + ripple * _matern(fineness * r)
    else:
        for i in range(len(squares)):
            squares[i] = _matern(math.sqrt(5.0 * squares[i])) * (1.0 + drift * trend[i]) + trend[i]


@compiled
def covariance(left: Array, right: Array, dim: int, ripple: float, fineness: float, drift: float) -> Array:
    """The kernel (n, m) between two sets of `embed`'s columns."""
    out = np.zeros((left.shape[1], right.shape[1]))
    for i in range(left.shape[1]):
        row = out[i]
        for k in range(3, dim, 4):  # four at a time, since reading and writing the row is most of the work
            a, b, c, d = left[k - 3, i], left[k - 2, i], left[k - 1, i], left[k, i]
            p, q, r, s = right[k - 3], right[k - 2], right[k - 1], right[k]
            for j in range(len(row)):
                row[j] += (a - p[j]) ** 2 + (b - q[j]) ** 2 + (c - r[j]) ** 2 + (d - s[j]) ** 2
        for k in range(dim - dim % 4, dim):
            here, others = left[k, i], right[k]
            for j in range(len(row)):
                row[j] += (here - others[j]) ** 2
    trend = left[dim:].T @ right[dim:] if len(left) > dim and out.size else np.zeros_like(out)
    kernel_in_place(out.reshape(-1), trend.reshape(-1), ripple, fineness, drift)
    return out


@compiled
def prior_variance(columns: Array, dim: int, ripple: float, drift: float) -> Array:
    out = np.full(columns.shape[1], 1.0 + ripple)
    for row in columns[dim:]:
        for j in range(len(row)):
            out[j] += (1.0 + drift) * row[j] * row[j]
    return out


class Kernel(NamedTuple):
    """Its variances are relative to that of the smooth part."""

    lengths: Array  # (d,)
    bends: Array  # (d,) of the inputs
    trend: Array = NO_TREND  # (3, d) the sd of each input's slope, own curvature and shared curvature
    ripple: float = 0.0
    fineness: float = 1.0  # the smooth part's length scales over the ripples'
    drift: float = 0.0

    @property
    def rows(self) -> int:
        """Of `embed`'s columns."""
        return 3 * len(self.lengths) + 1 if self.trend.size else len(self.lengths)

    def embed(self, points: Array) -> Array:
        return embed(points, self.lengths, self.bends, self.trend)

    def covariance(self, left: Array, right: Array) -> Array:
        return covariance(left, right, len(self.lengths), self.ripple, self.fineness, self.drift)

    def variance(self, columns: Array) -> Array:
        return prior_variance(columns, len(self.lengths), self.ripple, self.drift)

    def path(self, rng: np.random.Generator) -> Callable[[Array], Array]:
        """A function drawn from the prior, from columns to values (n,)."""
        dim = len(self.lengths)
        smooth = prior_path(dim, rng, self.rows - dim, self.drift)
        weights = rng.standard_normal(self.rows - dim)
        fine = prior_path(dim, rng) if self.ripple else None

        def values(columns: Array) -> Array:
            total = smooth(columns) + weights @ columns[dim:]
            return total + math.sqrt(self.ripple) * fine(self.fineness * columns[:dim]) if fine else total

        return values
