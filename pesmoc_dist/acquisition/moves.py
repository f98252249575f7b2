"""Random points and random steps on the unit cube, kept to the designs that may be proposed."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from pesmoc_dist.model.compiled import Array, Mask, compiled

FINEST, COARSEST = 1e-3, 0.3  # the range of a step's sd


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
        along = 0.0 if kind > 0.4 else (2.0 * reach - 0.8) * (1.0 if kind < 0.2 else 0.15)
        share = 0.0 if kind < 0.3 and len(parents) > 1 else (1.0 + reach * reach * dim) / dim
        for k in range(dim):
            children[i, k] = a[k] + along * (b[k] - a[k])
            if dice[i, 5 + k] < share and (continuous[k] or dice[i, 5 + k] < 1.0 / dim):
                children[i, k] += steps[i, k] * (sd if continuous[k] else 0.03**size)
    return children


def mutate(parents: Array, count: int, domain: Domain, rng: np.random.Generator) -> Array:
    """About `count` neighbours of the parents.

    Some change a few inputs by steps of every scale. Others move along the line between two parents,
    which keeps to whatever bounds and nearly linear constraints both of them press against.
    """
    dice, steps = rng.random((count, 5 + domain.dim)), rng.standard_normal((count, domain.dim))
    return settle(_vary(parents, domain.continuous, dice, steps), domain)


def row_keys(points: Array) -> list[bytes]:
    """A key per point, equal for points that are the same but for rounding."""
    rounded = np.ascontiguousarray(np.round(points, 11) + 0.0)
    return list(rounded.view(f"V{8 * points.shape[1]}").ravel().tolist())


def distinct(points: Array) -> Array:
    return points[list({key: i for i, key in enumerate(row_keys(points))}.values())]
