"""A GP for a pass or fail flag, whose readings give only the sign of a smooth latent function f.

    label(x) = sign(m + f(x) + ε)        f ~ GP(0, k),  ε ~ N(0, σ²)

Regression would fit the step with a tiny length scale, and then be sure of its own ripples. Here expectation
propagation turns each label into a normal reading of f (Rasmussen and Williams, 2006, section 3.6).
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from pesmoc_dist.model.gp import hyper
from pesmoc_dist.model.gp.chain import FULL_SWEEP_POINTS, LENGTH_BRACKET, Chain, slice_moves
from pesmoc_dist.model.gp.hyper import Hyperparameters, Target
from pesmoc_dist.model.gp.kernel import Kernel, covariance, embed
from pesmoc_dist.model.gp.posterior import Gp, inverse_factor
from pesmoc_dist.model.interface import Fallbacks
from pesmoc_dist.model.observations import Observations
from pesmoc_dist.model.warp import Warp
from pesmoc_dist.numerics import Array
from pesmoc_dist.numerics.compiled import compiled
from pesmoc_dist.numerics.normal import interval_shifts, log_cdf

CHAIN_LABELS, MOST_LABELS = 100, 250  # that a chain and a posterior see; a pass of EP costs their cube
FIRST_SWEEPS = 6
PASSES = 8
LEAST_NOISE = 1e-7
NOISE_PRIOR = (-5.0, 2.5)  # mean and sd of log σ², if there is noise
AS_GOOD_AS_ALWAYS = 0.95  # the share of runs that must pass, where the limit asks for all
LEAST_PRECISION = 1e-6  # of a site, so that it can be written as a reading


@compiled
def _propagate(theta: Array, target: Target, passes: int) -> tuple[Array, Array, float, float]:
    """The sites' precisions and their products with the means; σ²; and the first pass's log likelihood."""
    dim, n = target.x.shape[1], len(target.unit)
    columns = embed(target.x, np.exp(theta[:dim]), np.zeros(dim), np.empty((3, 0)))
    cov = covariance(columns, columns, dim, 0.0, 1.0, 0.0)
    mean, precisions, shifts = np.zeros(n), np.zeros(n), np.zeros(n)
    noise, likelihood = LEAST_NOISE + hyper.noise(theta, target), 0.0
    for step in range(passes * n):
        i = step % n
        v = 1.0 / max(1.0 / cov[i, i] - precisions[i], 1.0)  # the cavity, which is no wider than the prior
        m, sign = v * (mean[i] / cov[i, i] - shifts[i]), 2.0 * round(target.unit[i]) - 1.0
        lead = sign * (m + theta[hyper.MEAN]) / math.sqrt(v + noise)
        mass = log_cdf(lead)
        pull = interval_shifts(-lead, math.inf, mass)[0]
        shrink = min(pull * (lead + pull), 1.0) * v / (v + noise)
        precision = max(shrink / (v * (1.0 - shrink)), LEAST_PRECISION)
        shift = precision * m + (1.0 + precision * v) * sign * pull / math.sqrt(v + noise)
        along, scale = cov[i].copy(), 1.0 / (1.0 + (precision - precisions[i]) * cov[i, i])
        mean += along * scale * (shift - shifts[i] - (precision - precisions[i]) * mean[i])
        for j in range(n):
            factor = along[j] * scale * (precision - precisions[i])
            for k in range(n):
                cov[j, k] -= factor * along[k]
        precisions[i], shifts[i] = precision, shift
        likelihood += mass if step < n else 0.0
    return precisions, shifts, noise, likelihood


@compiled
def _log_posterior(theta: Array, target: Target) -> float:
    dim = target.x.shape[1]
    squares = theta[hyper.MEAN] ** 2 + ((theta[hyper.ROUGHNESS] - NOISE_PRIOR[0]) / NOISE_PRIOR[1]) ** 2
    prior = hyper.log_length_prior(theta[:dim] - hyper.typical_log_length(dim)) - 0.5 * squares
    total = _propagate(theta, target, 1)[3] + prior
    return total if math.isfinite(total) else -math.inf


@compiled
def _move(theta: Array, directions: Array, target: Target, rng: np.random.Generator) -> Array:
    return slice_moves(_log_posterior, target, theta, directions, rng)


def flag_chain(last: Chain | None, data: Observations, rng: np.random.Generator) -> Chain:
    """As `Chain.after`, over the length scales, the mean and the noise."""
    typical, count = Hyperparameters.typical(data.x.shape[1]), len(data.y)
    axis = hyper.axes(data.x.shape[1])
    lengths = LENGTH_BRACKET * axis.log_lengths
    of_noise = [6.0 * axis.log_noise, axis.texture] if data.noise_chance else []
    moves = np.array([lengths.sum(0), *lengths, 4.0 * axis.mean, *of_noise])
    sweeps = min(2.0, max(count - last.seen, 1) * FULL_SWEEP_POINTS / count) if last else FIRST_SWEEPS
    directions = np.resize(rng.permutation(moves), (math.ceil(sweeps * len(moves)), moves.shape[1]))
    start = last.hyperparameters if last else typical
    theta = _move(start.theta, directions, Target.of(data.leading(CHAIN_LABELS)), rng)
    return Chain(Hyperparameters.of(theta), 0.0, count, data.digest)


class Probit(Warp):
    """Between f and the flag's mean, low + span Φ((m + f) / σ). Without noise, that is a step."""

    def forward(self, y: Array) -> Array:
        shares = np.clip((y - self.low) / self.span, 1.0 - AS_GOOD_AS_ALWAYS, AS_GOOD_AS_ALWAYS)
        return np.where(np.isfinite(y), (ndtri(shares) - self.centre) / self.scale, y)

    def inverse(self, z: Array) -> Array:
        shares = ndtr(self.centre + self.scale * z)
        settled = np.maximum(shares, 1.0 - shares) >= AS_GOOD_AS_ALWAYS
        return np.asarray(self.low + self.span * np.where(settled, shares.round(), shares))


@dataclass(frozen=True)
class FlagGp(Gp):
    sites: Array  # the normal readings that stand for the labels

    @classmethod
    def fit(cls, hyperparameters: Hyperparameters, data: Observations, fallbacks: Fallbacks) -> FlagGp:
        data = data.leading(MOST_LABELS)
        target, lengths = Target.of(data), np.exp(hyperparameters.log_lengths)
        precisions, shifts, noise, _ = _propagate(hyperparameters.theta, target, PASSES)
        kernel, sites = Kernel(lengths, np.zeros(len(lengths))), shifts / precisions
        columns, noisy = kernel.embed(target.x), noise > LEAST_NOISE
        whiten, nuggets = inverse_factor(kernel.covariance(columns, columns), 1.0 / precisions, fallbacks)
        warp = Probit(float(data.y.min()), data.span, 0.0, hyperparameters.mean * noise**-0.5, noise**-0.5)
        return cls(kernel, noise, noisy, warp, data, columns, nuggets, whiten, (whiten @ sites)[None], sites)

    def targets(self) -> Array:
        return self.sites
