"""Monotone warps that make a function look stationary. Inputs and outputs share one family.

For a bend κ > 0, w(u) = log(1 + (e^κ - 1) u) / κ, continued linearly for u < 0. It maps [0, 1] onto itself,
stretching the end at 0 and squeezing the end at 1. A negative bend is the mirror image; 0 is the identity.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pesmoc_dist.model.observations import TIED
from pesmoc_dist.numerics import Array
from pesmoc_dist.numerics.compiled import compiled

LARGEST_EXPONENT = 200.0


@compiled
def bent(values: Array, bend: float) -> Array:
    """w(u) for a vector of u."""
    out = values.copy()
    if bend == 0.0:
        return out
    size = abs(bend)
    slope = math.expm1(size)
    for i in range(len(values)):
        u = slope * (values[i] if bend > 0 else 1.0 - values[i])
        w = (math.log1p(u) if u > 0 else u) / size
        out[i] = w if bend > 0 else 1.0 - w
    return out


@compiled
def straightened(values: Array, bend: float) -> Array:
    """The inverse of `bent`."""
    out = values.copy()
    if bend == 0.0:
        return out
    size = abs(bend)
    slope = math.expm1(size)
    for i in range(len(values)):
        w = size * (values[i] if bend > 0 else 1.0 - values[i])
        u = (math.expm1(min(w, LARGEST_EXPONENT)) if w > 0 else w) / slope
        out[i] = u if bend > 0 else 1.0 - u
    return out


@compiled
def log_slope(values: Array, bend: float) -> float:
    """Σ log w'(u), for u in [0, 1].

    The extreme value, and any tied with it, counts with the slope at its nearest neighbour. With its own
    slope the likelihood would grow without limit in κ, as that of a shifted log-normal does.
    """
    if bend == 0.0:
        return 0.0
    size = abs(bend)
    slope = math.expm1(size)
    distances = values if bend > 0 else 1.0 - values
    nearest = 1.0
    for u in distances:
        if TIED < u < nearest:
            nearest = u
    total = len(values) * math.log(slope / size)
    for u in distances:
        total -= math.log1p(slope * max(u, nearest))
    return total


@dataclass(frozen=True)
class Warp:
    """From an output y to the GP's z = (w((y - low) / span) - centre) / scale, whose prior is N(0, 1).

    The closed form of EHVI holds for this family only, so no objective may have a subclass.
    """

    low: float
    span: float
    bend: float
    centre: float
    scale: float

    def forward(self, y: Array) -> Array:
        unit = (y - self.low) / self.span
        return (bent(unit.ravel(), self.bend).reshape(unit.shape) - self.centre) / self.scale

    def inverse(self, z: Array) -> Array:
        warped = np.asarray(self.centre + self.scale * z)
        return self.low + self.span * straightened(warped.ravel(), self.bend).reshape(warped.shape)
