"""The two factors that say "X* is the Pareto set", and their tilted moments.

Both are functions of scalars that should or should not lie in an interval: the K differences
f_k(x*) - f_k(x'), which are positive when x' dominates, and the C constraints at x'.

    Φ(x*)      every constraint's scalar lies in its interval
    Ω(x', x*)  not all of the K + C scalars do
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pesmoc_dist.numerics import Array, Indices
from pesmoc_dist.numerics.compiled import compiled
from pesmoc_dist.numerics.normal import interval_shifts, log_mass

# A sampled Pareto set is solved only roughly, so Ω takes this value where it would be 0. Otherwise a point
# that certainly dominates a rough x* would look like a wealth of information.
OMEGA_FLOOR = 1e-3
NEGLIGIBLE = 1e-4  # an Ω whose event is less likely than this is left out
NARROWEST = 1e-6  # of a tilted variance, as a share of the cavity's
COINCIDENT = 1e-13  # a scalar with less variance than this is a constant


class Scalars(NamedTuple):
    """The first `objectives` scalars are differences; the others are constraints."""

    objectives: int
    output: Indices  # (S,) whose GP each one belongs to
    low: Array  # (S,) on the warped scale; for a difference 0, or just below for an exact objective
    high: Array

    @classmethod
    def of(cls, objectives: int, constrained: Indices, limits: Array) -> Scalars:
        """`limits` is (C, 2)."""
        output = np.concatenate([np.arange(objectives), constrained])
        low = np.concatenate([np.zeros(objectives), limits[:, 0]])
        return cls(objectives, output, low, np.concatenate([np.full(objectives, np.inf), limits[:, 1]]))

    def limits(self) -> list[tuple[int, float, float]]:
        """Each constraint's output and interval."""
        k = self.objectives
        return list(zip(self.output[k:], self.low[k:], self.high[k:], strict=True))


@compiled
def log_inside(scalars: Scalars, s: int, mean: float, variance: float) -> float:
    sd = math.sqrt(max(variance, COINCIDENT))
    return log_mass((scalars.low[s] - mean) / sd, (scalars.high[s] - mean) / sd)


@compiled
def omega_weight(log_p: float) -> float:
    """-p / (1 - p), where p is the chance of the event that Ω forbids. For Φ the weight is 1."""
    p = (1.0 - OMEGA_FLOOR) * math.exp(log_p)
    return -p / (1.0 - p)


@compiled
def tilt(
    scalars: Scalars, s: int, mean: float, variance: float, mass: float, weight: float
) -> tuple[float, float]:
    """A scalar's mean and variance under its cavity times the factor; `mass` is its `log_inside`."""
    sd = math.sqrt(variance)
    first, second = interval_shifts((scalars.low[s] - mean) / sd, (scalars.high[s] - mean) / sd, mass)
    shift = weight * first
    return mean + shift * sd, variance * max(1.0 + weight * second - shift * shift, NARROWEST)
