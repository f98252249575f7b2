"""Random points and random steps on the unit cube, kept to the designs that may be proposed."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from pesmoc_dist.numerics import Array, Mask
from pesmoc_dist.numerics.compiled import compiled

FINEST, COARSEST = 1e-3, 0.4  # the range of a step's sd
NEAR_FACE = 0.1


class Domain(Protocol):
    """What the mathematics needs to know of the user's space."""

    dim: int
    continuous: Mask

    def snap(self, x: Array) -> Array: ...

    def allowed(self, x: Array) -> Mask: ...


def settle(points: Array, domain: Domain) -> Array:
    """The points rounded to the space, without those that break a requirement."""
    points = domain.snap(points)
    return points[domain.allowed(points)]


def sweep(count: int, domain: Domain, rng: np.random.Generator) -> Array:
    """Points all over the cube. Many lie on its faces, because optima often do."""
    return settle(rng.uniform(-0.12, 1.12, (count, domain.dim)), domain)


@compiled
def _vary(parents: Array, continuous: Mask, dice: Array, steps: Array) -> Array:
    count, dim = steps.shape
    children = np.empty((count, dim))
    for i in range(count):
        kind, size, reach, which, other = dice[i, 0], dice[i, 1], dice[i, 2], dice[i, 3], dice[i, 4]
        a, b = parents[int(which * len(parents))], parents[int(other * len(parents))]
        sd = COARSEST * (FINEST / COARSEST) ** size
        share = (1.0 + reach * reach * dim) / dim
        for k in range(dim):
            x, die = a[k], dice[i, 5 + k]
            if kind < 0.25 and len(parents) > 2:
                x += (2.0 * reach - 0.8) * (1.0 if kind < 0.15 else 0.15) * (b[k] - x)
            elif kind < 0.35 and len(parents) > 2 and dim > 2:
                x = b[k] if die < 0.5 else x
            elif die < share and (continuous[k] or die < 1.0 / dim):
                x += steps[i, k] * (sd if continuous[k] else 0.03**size)
            if kind > 0.8 and abs(x - 0.5) > 0.5 - NEAR_FACE * die and continuous[k]:
                x = 1.0 if x > 0.5 else 0.0
            children[i, k] = x
    return children


def mutate(parents: Array, count: int, domain: Domain, rng: np.random.Generator) -> Array:
    """About `count` neighbours of the parents.

    Most change a few inputs by steps of every scale, and some of those land on a face that is near. Others
    mix two parents' inputs, or move along the line between them, which keeps to whatever bounds and nearly
    linear constraints both press against.
    """
    dice, steps = rng.random((count, 5 + domain.dim)), rng.standard_normal((count, domain.dim))
    return settle(_vary(parents, domain.continuous, dice, steps), domain)


def row_keys(points: Array) -> list[bytes]:
    """A key per point, equal for points that are the same but for rounding."""
    rounded = np.ascontiguousarray(np.round(points, 11) + 0.0)
    return list(rounded.view(f"V{8 * points.shape[1]}").ravel().tolist())


def distinct(points: Array) -> Array:
    return points[list({key: i for i, key in enumerate(row_keys(points))}.values())]
