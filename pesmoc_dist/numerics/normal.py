"""Log probabilities, and moments of a normal variable on an interval, accurate far into the tails."""

from __future__ import annotations

import math

import numpy as np

from pesmoc_dist.numerics import Array
from pesmoc_dist.numerics.compiled import compiled

CERTAIN = 8.3  # beyond this many sd, Φ rounds to 1
LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


@compiled
def cdf(a: float) -> float:
    return 1.0 if a > CERTAIN else 0.5 * math.erfc(-a / math.sqrt(2.0))


@compiled
def log_cdf(a: float) -> float:
    if a > CERTAIN:
        return 0.0
    if a > 0:
        return math.log1p(-cdf(-a))
    if a > -30:
        return math.log(cdf(a))
    return -0.5 * a * a - math.log(-a) - LOG_ROOT_TWO_PI + math.log1p((3.0 / (a * a) - 1.0) / (a * a))


@compiled
def log_mass(a: float, b: float) -> float:
    """log(Φ(b) - Φ(a)); either end may be infinite."""
    if a + b > 0:
        a, b = -b, -a
    upper = log_cdf(b)
    if a == -math.inf:
        return upper
    return upper + math.log(max(-math.expm1(log_cdf(a) - upper), 1e-300))


@compiled
def interval_shifts(a: float, b: float, mass: float) -> tuple[float, float]:
    """E[t] and E[t²] - 1 for a standard normal t held to [a, b], whose log mass is given."""
    first, second = 0.0, 0.0
    if a > -math.inf:
        density = math.exp(-0.5 * a * a - LOG_ROOT_TWO_PI - mass)
        first, second = density, a * density
    if b < math.inf:
        density = math.exp(-0.5 * b * b - LOG_ROOT_TWO_PI - mass)
        first, second = first - density, second - b * density
    return first, second


@compiled
def log_within(means: Array, variance: Array, low: float, high: float) -> Array:
    """log P(low <= z <= high) for means (draws, n) and variances (n,)."""
    out = np.empty_like(means)
    for j in range(len(variance)):
        sd = math.sqrt(variance[j])
        for i in range(len(means)):
            out[i, j] = log_mass((low - means[i, j]) / sd, (high - means[i, j]) / sd)
    return out


def log_mean(logs: Array) -> Array:
    """The log of the mean, over the first axis, of numbers given by their logs."""
    if len(logs) == 1:
        return np.asarray(logs[0])
    top = logs.max(0)
    return np.asarray(top + np.log(np.exp(logs - top).mean(0)))
