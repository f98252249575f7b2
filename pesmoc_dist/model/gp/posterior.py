"""One output's GP for one sample of the hyperparameters.

The warp absorbs the mean and the amplitude, so the prior has mean 0 and variance 1.

    R = k(X, X) + noise I = L Lᵀ        the data's covariance
    v(x) = L⁻¹ k(X, x)                  a point's projection on the data
    mean(x) = v(x)ᵀ L⁻¹ z               cov(x, x') = k(x, x') - v(x)ᵀ v(x')
"""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg import blas, lapack

from pesmoc_dist.model.gp import hyper
from pesmoc_dist.model.gp.kernel import correlation, embed
from pesmoc_dist.model.observations import Observations
from pesmoc_dist.model.warp import Warp, bent
from pesmoc_dist.numerics import Array
from pesmoc_dist.numerics.compiled import compiled

MOST_POINTS = 1000  # memory grows with the square of this, for every output of every sample
LEAST_VARIANCE = 1e-12
RESOLUTION = 10 * hyper.JITTER  # variances below this are rounding error
NEGLIGIBLE_NOISE = 1e-5  # a noise variance below this is as good as none
TRIANGULAR_FROM = 100  # observations, from which skipping the zeros of L⁻¹ is worth a call from Python


class Marginal(Protocol):
    """A normal belief about one warped output, at each of n points."""

    @property
    def means(self) -> Array:
        """(draws, n)"""

    @property
    def variance(self) -> Array:
        """(n,)"""


class Located(NamedTuple):
    """Points as one posterior sees them."""

    columns: Array  # (d, n) embedded
    projection: Array  # (N, n)
    means: Array  # (draws, n); more than one row only after `Posterior.condition`
    variance: Array  # (n,) without the noise

    def covariance(self, other: Located) -> Array:
        return correlation(self.columns, other.columns) - self.projection.T @ other.projection


def _inverse_factor(matrix: Array, nugget: float, fallbacks: Counter[str]) -> tuple[Array, float]:
    """L⁻¹ for L Lᵀ = matrix + nugget I, and the nugget, which is raised until that works."""
    while nugget < math.inf:
        lower, failed = lapack.dpotrf(matrix + nugget * np.eye(len(matrix)), lower=True, overwrite_a=True)
        if not failed:
            return np.ascontiguousarray(lapack.dtrtri(lower, lower=True, overwrite_c=True)[0]), nugget
        fallbacks["jitter"] += 1
        nugget *= 100.0
    raise np.linalg.LinAlgError("a covariance matrix is not finite")


@compiled
def _moments(projection: Array, residuals: Array) -> tuple[Array, Array]:
    variance = np.ones(projection.shape[1])
    for row in projection:
        for j in range(len(row)):
            variance[j] -= row[j] * row[j]
    for j in range(len(variance)):
        variance[j] = max(variance[j], LEAST_VARIANCE)
    return residuals @ projection, variance


@compiled
def _locate(
    points: Array, lengths: Array, bends: Array, data: Array, whiten: Array, residuals: Array
) -> tuple[Array, Array, Array, Array]:
    columns = embed(points, lengths, bends)
    projection = whiten @ correlation(data, columns)
    means, variance = _moments(projection, residuals)
    return columns, projection, means, variance


@dataclass(frozen=True)
class Posterior:
    lengths: Array  # (d,)
    bends: Array  # (d,) of the inputs
    noise: float  # its variance, jitter included
    warp: Warp
    columns: Array  # (d, N) the data's inputs, embedded
    whiten: Array  # (N, N) L⁻¹
    residuals: Array  # (draws, N) L⁻¹ z

    @classmethod
    def fit(cls, theta: Array, data: Observations, fallbacks: Counter[str]) -> Posterior:
        data = data.leading(MOST_POINTS)
        target, dim = hyper.Target.of(data), data.x.shape[1]
        settings = hyper.kernel_settings(theta, target)
        lengths, bends = settings[:dim], settings[dim:-1]
        columns = embed(target.x, lengths, bends)
        whiten, noise = _inverse_factor(correlation(columns, columns), settings[-1], fallbacks)

        bend = 0.0 if data.flat else hyper.output_bend(theta, target)
        warped = bent(data.unit, bend)
        centre, sd = hyper.spread(warped)
        centre += 0.0 if data.flat else sd * theta[hyper.MEAN]
        residual = whiten @ (warped - centre) / sd
        amplitude = 0.0 if data.flat else hyper.log_amplitude(theta, target, float(residual @ residual))
        height = math.exp(amplitude / 2)
        warp = Warp(float(data.y.min()), data.span, bend, centre, sd * height)
        return cls(lengths, bends, noise, warp, columns, whiten, residual[None] / height)

    @property
    def noisy(self) -> bool:
        return self.noise > NEGLIGIBLE_NOISE

    def at(self, points: Array) -> Located:
        """The posterior at points (n, d)."""
        lengths, bends, whiten = self.lengths, self.bends, self.whiten
        if len(whiten) < TRIANGULAR_FROM or len(points) == 0:
            return Located(*_locate(points, lengths, bends, self.columns, whiten, self.residuals))
        columns = embed(points, lengths, bends)
        projection = blas.dtrmm(1.0, whiten.T, correlation(self.columns, columns).T, side=1, overwrite_b=1).T
        return Located(columns, projection, *_moments(projection, self.residuals))

    def narrowed_to(self, at: Located) -> Located:
        """The same as `self.at`, from what a posterior that `self.condition` returned has worked out."""
        if len(at.projection) == len(self.whiten):
            return at
        own, added = at.projection[: len(self.whiten)], at.projection[len(self.whiten) :]
        variance = at.variance + np.einsum("ij,ij->j", added, added)
        return at._replace(projection=own, means=self.residuals @ own, variance=variance)

    def condition(
        self, points: Array, noise: float, normals: Array, fallbacks: Counter[str]
    ) -> tuple[Posterior, Array]:
        """The posterior after made-up results at `points`, and its means there (draws, n).

        `normals` (draws, n) are standard normal for a joint sample. Zeros leave the mean as it is.
        """
        new = self.at(points)
        covariance = new.covariance(new)
        corner, noise = _inverse_factor(covariance, noise, fallbacks)
        old, size = len(self.whiten), len(self.whiten) + len(points)
        whiten = np.zeros((size, size))
        whiten[:old, :old], whiten[old:, old:] = self.whiten, corner
        whiten[old:, :old] = -corner @ (new.projection.T @ self.whiten)
        residuals = np.empty((len(normals), size))
        residuals[:, :old], residuals[:, old:] = self.residuals, normals
        columns = np.concatenate([self.columns, new.columns], axis=-1)
        means = new.means + normals @ corner @ covariance
        return replace(self, columns=columns, whiten=whiten, residuals=residuals), means

    def left_out(self) -> tuple[Array, Array]:
        """Mean and variance (noise included) of each observation, predicted from all the others."""
        variance = 1.0 / np.einsum("ij,ij->j", self.whiten, self.whiten)
        return self.targets() - variance * (self.residuals[0] @ self.whiten), variance

    def targets(self) -> Array:
        """The warped observations z."""
        return np.asarray(lapack.dtrtrs(self.whiten, self.residuals[0], lower=True)[0])
