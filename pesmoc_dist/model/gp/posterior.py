"""One output's GP for one sample of the hyperparameters.

The warp absorbs the mean and the amplitude, so the prior has mean 0 and its smooth part variance 1.

    R = k(X, X) + diag(noise) = L Lᵀ    the data's covariance
    v(x) = L⁻¹ k(X, x)                  a point's projection on the data
    mean(x) = v(x)ᵀ L⁻¹ z               cov(x, x') = k(x, x') - v(x)ᵀ v(x')
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import blas, lapack

from pesmoc_dist.model.gp import hyper
from pesmoc_dist.model.gp.hyper import Hyperparameters
from pesmoc_dist.model.gp.kernel import Kernel, covariance, embed, prior_variance
from pesmoc_dist.model.interface import Fallbacks, LeftOut, Posterior
from pesmoc_dist.model.observations import Observations
from pesmoc_dist.model.warp import Warp, bent
from pesmoc_dist.numerics import Array
from pesmoc_dist.numerics.compiled import compiled

LEAST_VARIANCE = 1e-12
TRIANGULAR_FROM = 100  # observations, from which skipping the zeros of L⁻¹ is worth a call from Python


class Located(NamedTuple):
    """A GP's `Belief`."""

    columns: Array  # embedded
    projection: Array  # (N, n)
    means: Array
    variance: Array
    prior: Callable[[Array, Array], Array]  # the covariance between columns

    def covariance(self, other: Located) -> Array:
        return self.prior(self.columns, other.columns) - self.projection.T @ other.projection


def inverse_factor(matrix: Array, nuggets: Array, fallbacks: Fallbacks) -> tuple[Array, Array]:
    """L⁻¹ for L Lᵀ = matrix + diag(nuggets), and the nuggets, which are raised until that works."""
    while nuggets.max() < math.inf:
        lower, failed = lapack.dpotrf(matrix + np.diag(nuggets), lower=True, overwrite_a=True)
        if not failed:
            return np.ascontiguousarray(lapack.dtrtri(lower, lower=True, overwrite_c=True)[0]), nuggets
        fallbacks["jitter"] += 1
        nuggets = nuggets * 100.0
    raise np.linalg.LinAlgError("a covariance matrix is not finite")


@compiled
def _moments(projection: Array, residuals: Array, variance: Array) -> tuple[Array, Array]:
    """`variance` is the prior's, and is overwritten."""
    for row in projection:
        for j in range(len(row)):
            variance[j] -= row[j] * row[j]
    for j in range(len(variance)):
        variance[j] = max(variance[j], LEAST_VARIANCE)
    return residuals @ projection, variance


@compiled
def _locate(
    points: Array,
    data: Array,
    whiten: Array,
    residuals: Array,
    lengths: Array,
    bends: Array,
    trend: Array,
    ripple: float,
    fineness: float,
    drift: float,
) -> tuple[Array, Array, Array, Array]:
    columns = embed(points, lengths, bends, trend)
    projection = whiten @ covariance(data, columns, len(lengths), ripple, fineness, drift)
    means, variance = _moments(projection, residuals, prior_variance(columns, len(lengths), ripple, drift))
    return columns, projection, means, variance


@dataclass(frozen=True)
class Gp(Posterior):
    kernel: Kernel
    noise: float  # of a typical observation, jitter included
    noisy: bool
    warp: Warp
    data: Observations
    columns: Array  # the embedded inputs of the data, and of whatever it was conditioned on
    nuggets: Array  # (N,) their noise variances
    whiten: Array  # (N, N) L⁻¹
    residuals: Array  # (draws, N) L⁻¹ z
    added: int = field(default=0, kw_only=True)  # of the N, those that `condition` put after the data
    noise_slopes: Array | None = field(default=None, kw_only=True)  # (d,) of its log variance

    @classmethod
    def fit(cls, hyperparameters: Hyperparameters, data: Observations, fallbacks: Fallbacks) -> Gp:
        data = data.leading()
        target, theta = hyper.Target.of(data), hyperparameters.theta
        settings = hyper.kernel_settings(theta, target)
        kernel = hyper.kernel_of(settings, target)
        columns = kernel.embed(target.x)
        prior = kernel.covariance(columns, columns)
        whiten, nuggets = inverse_factor(prior, hyper.nuggets(theta, settings, target), fallbacks)

        bend = 0.0 if data.flat else hyper.output_bend(theta, target)
        warped = bent(data.unit, bend)
        centre, sd = hyper.spread(warped)
        centre += 0.0 if data.flat else sd * hyperparameters.mean
        residual = whiten @ (warped - centre) / sd
        amplitude = 0.0 if data.flat else hyper.log_amplitude(theta, target, float(residual @ residual))
        height, least = math.exp(amplitude / 2), data.least_sd / data.span / sd
        if height < least:  # the function may vary more than was fitted, and the noise stays as it is
            nuggets, height = np.maximum(nuggets * (height / least) ** 2, hyper.JITTER), least
            whiten, nuggets = inverse_factor(prior, nuggets, fallbacks)
            residual = whiten @ (warped - centre) / sd
        noise = float(np.median(nuggets))
        warp = Warp(float(data.y.min()), data.span, bend, centre, sd * height)
        noisy = bool(hyper.noise(theta, target) or target.stated)
        gp = cls(kernel, noise, noisy, warp, data, columns, nuggets, whiten, residual[None] / height)
        return (
            replace(gp, noise_slopes=hyperparameters.noise_slopes)
            if len(hyperparameters.noise_slopes)
            else gp
        )

    def noise_at(self, points: Array) -> Array:
        """It stays within its range at the data."""
        if self.noise_slopes is None or not self.noisy:
            return np.full(len(points), self.noise)
        seen, here = self.data.x @ self.noise_slopes, points[:, : len(self.noise_slopes)] @ self.noise_slopes
        return np.asarray(self.noise * np.exp(np.clip(here, seen.min(), seen.max()) - np.median(seen)))

    def at(self, points: Array) -> Located:
        kernel, whiten = self.kernel, self.whiten
        if len(whiten) < TRIANGULAR_FROM or len(points) == 0:
            return Located(*_locate(points, self.columns, whiten, self.residuals, *kernel), kernel.covariance)
        columns = kernel.embed(points)
        prior = kernel.covariance(self.columns, columns)
        projection = blas.dtrmm(1.0, whiten.T, prior.T, side=1, overwrite_b=1).T
        moments = _moments(projection, self.residuals, kernel.variance(columns))
        return Located(columns, projection, *moments, kernel.covariance)

    def before_conditioning(self, points: Array, after: Located) -> Located:
        if len(after.projection) == len(self.whiten):
            return after
        own, added = after.projection[: len(self.whiten)], after.projection[len(self.whiten) :]
        variance = after.variance + np.einsum("ij,ij->j", added, added)
        return after._replace(projection=own, means=self.residuals @ own, variance=variance)

    def condition(
        self, points: Array, noise: float | Array, normals: Array, fallbacks: Fallbacks
    ) -> tuple[Self, Array]:
        new = self.at(points)
        among_new = new.covariance(new)
        corner, added = inverse_factor(among_new, np.full(len(points), noise), fallbacks)
        old, size = len(self.whiten), len(self.whiten) + len(points)
        whiten = np.zeros((size, size))
        whiten[:old, :old], whiten[old:, old:] = self.whiten, corner
        whiten[old:, :old] = -corner @ (new.projection.T @ self.whiten)
        residuals = np.empty((len(normals), size))
        residuals[:, :old], residuals[:, old:] = self.residuals, normals
        columns, nuggets = (
            np.concatenate([self.columns, new.columns], axis=-1),
            np.append(self.nuggets, added),
        )
        means = new.means + normals @ corner @ among_new
        grown = replace(self, columns=columns, nuggets=nuggets, whiten=whiten, residuals=residuals)
        return replace(grown, added=self.added + len(points)), means

    def path(self, rng: np.random.Generator) -> Callable[[Array], Array]:
        """f(x) = g(x) + k(x, X) R⁻¹ (z - g(X) - ε), for a prior g and noise ε (Wilson et al., 2020)."""
        prior = self.kernel.path(rng)
        update = self._update(prior(self.columns), rng)

        def values(points: Array) -> Array:
            columns = self.kernel.embed(points)
            return np.asarray(prior(columns) + update @ self.kernel.covariance(self.columns, columns))

        return values

    def _update(self, prior_at_data: Array, rng: np.random.Generator) -> Array:
        noisy = prior_at_data + np.sqrt(self.nuggets) * rng.standard_normal(len(self.nuggets))
        return np.asarray((self.residuals[0] - self.whiten @ noisy) @ self.whiten)

    def left_out(self) -> LeftOut:
        end = len(self.whiten) - self.added
        whiten = self.whiten[:, end - len(self.data.y) : end]
        variance = 1.0 / np.einsum("ij,ij->j", whiten, whiten)
        return LeftOut(self.data, self.targets() - variance * (self.residuals[0] @ whiten), variance)

    def targets(self) -> Array:
        """The warped observations z."""
        return self.warp.forward(self.data.y)

    def alone(self) -> Gp:
        """On its own data, without any other source."""
        return self
