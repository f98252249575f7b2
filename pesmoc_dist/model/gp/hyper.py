"""The hyperparameters of one output's GP, and their prior.

Compiled loops take them as one array θ. Each bend is stored with a dead zone around 0, which gives "no warp
at all" a prior probability of its own.

What the smooth part and the trend leave over is noise, ripples or nothing. One number on a circle, the
texture, says which, and each takes an arc as long as its prior probability. Noise and ripples share their
variance, the roughness, so a chain passes freely between them until designs lie close enough to tell.

A random simulator's noise may vary over the space, so its log variance also has a slope in each input.

Unless a noise variance is stated, the amplitude is stored relative to its best value for the other
hyperparameters. So every move of a length scale follows the ridge on which both grow together.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from pesmoc_dist.model.gp.kernel import NO_TREND, Kernel
from pesmoc_dist.model.observations import Observations
from pesmoc_dist.numerics import Array, Indices
from pesmoc_dist.numerics.compiled import compiled

TRENDS = 3  # terms, whose variances come last in θ
AMPLITUDE, ROUGHNESS, MEAN, BEND, TEXTURE, DRIFT = range(-6 - TRENDS, -TRENDS)  # places in θ
# `kernel_settings` ends with the trends' sds, the three of `kernel_shape`, and two terms of `nuggets`.
SCALARS = TRENDS + 5

NOISY, SMOOTH = 0.0, 0.999  # textures at the two ends of the circle; ripples lie between them
JITTER = 1e-10  # the least noise variance, as a share of the prior's variance

# Normal priors of the logs, as (mean, sd); variances are those of the standardised output.
LENGTH_SD = 1.2  # of the level that the length scales have in common
ALIKE_SD, UNLIKE_SD = 0.25, 1.2  # of each about that level, if the inputs matter alike, or if they do not
OUTLIER_SCALE = 0.4  # of a Cauchy prior in their place, if a few inputs matter far more or less than the rest
LONGEST_EXCESS = 10.0  # beyond this an input has no effect; the prior falls off, so that a chain can return
AMPLITUDE_PRIOR = (0.5, 1.5)
VAST_SD = 3.0  # the amplitude's prior is wider above its mode, since a very smooth output needs a vast one
ROUGHNESS_PRIOR = (-4.0, 1.5)
QUIET_SD = 4.0  # that prior is wider below its mode
TREND_PRIOR = (-3.0, 3.0)  # of each term
NOISE_SLOPE_SCALE = 1.5  # of a Laplace prior
DRIFT_SD = 3.0  # of its log, about 0
RIPPLE_CHANCE = 0.5  # of an output without learnt noise
FINEST_RIPPLE, COARSEST_RIPPLE = 0.02, 0.3  # their shortest length scale is log-uniform between these
LEAST_FINENESS = 2.0
# Laplace priors of the stored bends, as (scale, dead zone).
INPUT_BEND_PRIOR = (2.0, 4.0)
OUTPUT_BEND_PRIOR = (3.0, 2.0)
LARGEST_BEND = 30.0

_LEVELS = np.linspace(-4.0, 8.0, 128)  # on which the Cauchy prior's common level is integrated out
_FACTORS = 32  # that can be multiplied without overflow


class Hyperparameters(NamedTuple):
    log_lengths: Array  # (d,)
    input_bends: Array  # (d,)
    log_amplitude: float = 0.0
    log_noise: float = ROUGHNESS_PRIOR[0]  # the roughness, over the amplitude
    mean: float = 0.0
    output_bend: float = 0.0
    texture: float = NOISY  # a chain that starts there can fit anything
    log_drift: float = 0.0
    # The trend's variances, over the amplitude:
    log_slopes: float = TREND_PRIOR[0]
    log_curvatures: float = TREND_PRIOR[0]
    log_bowl: float = TREND_PRIOR[0]
    noise_slopes: Array = np.zeros(0)  # (d,) if the data are random. In θ they follow the bends.

    @classmethod
    def typical(cls, dim: int) -> Hyperparameters:
        """At the prior's mode."""
        return cls(np.full(dim, typical_log_length(dim)), np.zeros(dim))

    @classmethod
    def of(cls, theta: Array, *, random: bool = False) -> Hyperparameters:
        lengths, bends, *slopes = np.split(theta[:AMPLITUDE], 3 if random else 2)
        return cls(lengths, bends, *theta[AMPLITUDE:], *slopes)

    def suited_to(self, data: Observations) -> Hyperparameters:
        count = data.x.shape[1] if data.random else 0
        return self if len(self.noise_slopes) == count else self._replace(noise_slopes=np.zeros(count))

    @property
    def theta(self) -> Array:
        return np.concatenate([self.log_lengths, self.input_bends, self.noise_slopes, self[2:-1]])


def axes(dim: int, *, random: bool = False) -> Any:
    """`Hyperparameters` that hold, in place of each number, its unit vector in θ."""
    return Hyperparameters.of(np.eye(len(Hyperparameters.typical(dim).theta) + random * dim), random=random)


class Target(NamedTuple):
    """`Observations` in the form that compiled code takes."""

    x: Array
    unit: Array
    blocks: Indices  # the rows at which the likelihood's blocks begin and end
    stated: float  # the largest stated noise variance, on the scale of `unit`
    shares: Array  # (n,) each observation's, as a share of that
    noise_chance: float
    ripple_chance: float
    trend_units: Array  # (3, d) `Kernel.trend` if each of its terms had a variance of 1; (3, 0) for none
    least_bend: float
    most_bend: float
    most_input_bends: Array  # (2, d) in size, if positive and if negative

    @classmethod
    def of(cls, data: Observations, blocks: Indices | None = None) -> Target:
        stated, shares = (data.largest_sd / data.span) ** 2, data.variances / (data.variances.max() or 1.0)
        curvatures = data.ordered * math.sqrt(180 / max(data.ordered.sum(), 1))
        slopes = np.full(len(curvatures), math.sqrt(12 / len(curvatures)))
        # A warp's pole must lie beyond all that is predicted, or the predictions there explode.
        overhang = np.zeros((2, len(slopes))) if data.overhang is None else data.overhang
        return cls(
            np.ascontiguousarray(data.x),
            data.unit,
            np.array([0, len(data.y)]) if blocks is None else blocks,
            stated,
            shares,
            data.noise_chance,
            0.0 if data.plain or data.random else RIPPLE_CHANCE * (1.0 - data.noise_chance),
            NO_TREND if data.plain else np.array([slopes, curvatures, curvatures]),
            *data.bend_range,
            np.log1p(1.0 / np.maximum(overhang, 1e-300)),
        )


@compiled
def typical_log_length(dim: int) -> float:
    return 0.5 * math.log(dim) - 0.5


@compiled
def _beyond(value: float, dead_zone: float) -> float:
    excess = min(abs(value) - dead_zone, LARGEST_BEND)
    return math.copysign(excess, value) if excess > 1e-3 else 0.0


@compiled
def output_bend(theta: Array, target: Target) -> float:
    return min(max(_beyond(theta[BEND], OUTPUT_BEND_PRIOR[1]), target.least_bend), target.most_bend)


@compiled
def noise(theta: Array, target: Target) -> float:
    """The learnt noise variance, over the amplitude."""
    return math.exp(theta[ROUGHNESS]) if theta[TEXTURE] % 1.0 < target.noise_chance else 0.0


@compiled
def _ripples(theta: Array, target: Target, shortest_length: float) -> tuple[float, float]:
    """`Kernel.ripple` and `Kernel.fineness`."""
    along = theta[TEXTURE] % 1.0 - target.noise_chance
    if not 0 <= along < target.ripple_chance:
        return 0.0, 1.0
    length = FINEST_RIPPLE * (COARSEST_RIPPLE / FINEST_RIPPLE) ** (along / target.ripple_chance)
    return math.exp(theta[ROUGHNESS]), max(shortest_length / length, LEAST_FINENESS)


@compiled
def kernel_settings(theta: Array, target: Target) -> Array:
    """All that the covariance matrix depends on: d length scales, d bends, and the `SCALARS`."""
    dim = target.x.shape[1]
    settings = np.zeros(2 * dim + SCALARS)
    for k in range(dim):
        settings[k] = math.exp(theta[k])
        bend = _beyond(theta[dim + k], INPUT_BEND_PRIOR[1])
        settings[dim + k] = min(max(bend, -target.most_input_bends[1, k]), target.most_input_bends[0, k])
    if target.trend_units.size:
        for k in range(TRENDS):
            settings[2 * dim + k] = math.exp(theta[k - TRENDS] / 2)
        settings[-3] = math.exp(theta[DRIFT])
    settings[-5], settings[-4] = _ripples(theta, target, settings[:dim].min())
    variance = 1.0 + (1.0 + settings[-3]) * (settings[-SCALARS : TRENDS - SCALARS] ** 2).sum()
    settings[-2] = JITTER * variance + noise(theta, target)
    if target.stated > 0:
        settings[-1] = target.stated / (math.exp(theta[AMPLITUDE]) * spread(target.unit)[1] ** 2)
    return settings


@compiled
def trend_sds(settings: Array, target: Target) -> Array:
    """`Kernel.trend`"""
    return target.trend_units * settings[-SCALARS : TRENDS - SCALARS].reshape(TRENDS, 1)


@compiled
def kernel_shape(settings: Array) -> tuple[float, float, float]:
    """`Kernel.ripple`, `Kernel.fineness` and `Kernel.drift`."""
    return settings[-5], settings[-4], settings[-3]


def kernel_of(settings: Array, target: Target) -> Kernel:
    lengths, bends = np.split(settings[:-SCALARS], 2)
    return Kernel(lengths, bends, trend_sds(settings, target), *kernel_shape(settings))


@compiled
def nuggets(theta: Array, settings: Array, target: Target) -> Array:
    """(n,): each observation's noise variance, over the amplitude."""
    found, slopes = settings[-2] + settings[-1] * target.shares, theta[2 * target.x.shape[1] : AMPLITUDE]
    for i in range(len(found) if len(slopes) else 0):
        found[i] += noise(theta, target) * math.expm1((slopes * (target.x[i] - 0.5)).sum())
    return found


@compiled
def spread(values: Array) -> tuple[float, float]:
    """Mean and sd; the sd of equal values counts as 1."""
    total, squares = 0.0, 0.0
    for value in values:
        total += value
    mean = total / len(values)
    for value in values:
        squares += (value - mean) ** 2
    return mean, math.sqrt(squares / len(values)) if squares > 1e-24 else 1.0


@compiled
def log_amplitude(theta: Array, target: Target, misfit: float) -> float:
    """The log variance of the standardised output's GP; `misfit` is zᵀR⁻¹z."""
    if target.stated > 0:
        return float(theta[AMPLITUDE])
    return float(theta[AMPLITUDE]) + math.log(misfit / len(target.unit))


@compiled
def _log_normal_prior(excess: Array, own_sd: float) -> float:
    """log N(excess; 0, own_sd² I + LENGTH_SD² 11ᵀ), up to a constant."""
    dim, total, squares = len(excess), 0.0, 0.0
    for value in excess:
        total, squares = total + value, squares + value * value
    common, own = own_sd**2 + dim * LENGTH_SD**2, own_sd**2
    misfit = (squares - total**2 / dim) / own + total**2 / dim / common
    return -0.5 * (misfit + (dim - 1) * math.log(own) + math.log(common))


@compiled
def _log_outlier_prior(excess: Array) -> float:
    """log ∫ N(level; 0, LENGTH_SD²) Π Cauchy(excess; level, OUTLIER_SCALE), up to the same constant."""
    logs = -0.5 * (_LEVELS / LENGTH_SD) ** 2
    for first in range(0, len(excess), _FACTORS):
        product = np.ones(len(_LEVELS))
        for value in excess[first : first + _FACTORS]:
            for i in range(len(_LEVELS)):
                product[i] *= 1.0 + ((value - _LEVELS[i]) / OUTLIER_SCALE) ** 2
        logs -= np.log(product)
    top, root = logs.max(), math.sqrt(2 * math.pi)
    integral = np.exp(logs - top).sum() * (_LEVELS[1] - _LEVELS[0]) / (LENGTH_SD * root)
    return float(top + math.log(integral) + len(excess) * math.log(root / (math.pi * OUTLIER_SCALE)))


@compiled
def log_length_prior(excess: Array) -> float:
    """Of the log length scales less their typical value: three components at even odds."""
    normals = np.logaddexp(_log_normal_prior(excess, ALIKE_SD), _log_normal_prior(excess, UNLIKE_SD))
    total = np.logaddexp(normals, _log_outlier_prior(excess))
    for value in excess:
        total -= 0.5 * max(value - LONGEST_EXCESS, 0.0) ** 2
    return float(total)


@compiled
def log_prior(theta: Array, target: Target, amplitude: float) -> float:
    """Up to a constant; `amplitude` is the log variance."""
    dim, excess = target.x.shape[1], amplitude - AMPLITUDE_PRIOR[0]
    squares = theta[MEAN] ** 2 + (excess / (VAST_SD if excess > 0 else AMPLITUDE_PRIOR[1])) ** 2
    bends = abs(theta[BEND]) / OUTPUT_BEND_PRIOR[0]
    for k in range(dim):
        bends += abs(theta[dim + k]) / INPUT_BEND_PRIOR[0]
    for slope in theta[2 * dim : AMPLITUDE]:
        bends += abs(slope) / NOISE_SLOPE_SCALE
    if target.noise_chance or target.ripple_chance:
        excess = amplitude + theta[ROUGHNESS] - ROUGHNESS_PRIOR[0]
        squares += (excess / (ROUGHNESS_PRIOR[1] if excess > 0 else QUIET_SD)) ** 2
    if target.trend_units.size:
        squares += (theta[DRIFT] / DRIFT_SD) ** 2
        for log_variance in theta[-TRENDS:]:
            squares += ((amplitude + log_variance - TREND_PRIOR[0]) / TREND_PRIOR[1]) ** 2
    return float(log_length_prior(theta[:dim] - typical_log_length(dim)) - 0.5 * squares - bends)
