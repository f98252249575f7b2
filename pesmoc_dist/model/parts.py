"""The built parts that stand for all: thousands of deviations, the same for every design.

The models are asked only at a small stencil of deviations, and one fixed matrix interpolates from there.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

from pesmoc_dist.numerics import Array
from pesmoc_dist.problem.space.conditions import Conditions, Scatter

BAD_PARTS = 32  # that the built parts hold at least, where a design just has its reliability
FEWEST_PARTS = 1024
STENCIL = 24  # points, unless the axes alone take more


class Parts(NamedTuple):
    deviations: Array  # (parts, s) in sd
    stencil: Array  # (points, s), with the design as drawn first
    interpolation: Array  # (points, parts) from values on the stencil to those of the parts
    mean: Array  # (points,) from those values to their mean over the parts
    allowed: int  # bad parts


def _smoothness(a: Array, b: Array) -> Array:
    """A kernel that prefers slopes to curvatures, those to interactions, and all to anything else."""
    linear, squares = a @ b.T, a**2 @ (b**2).T
    distances = (a**2).sum(1)[:, None] + (b**2).sum(1) - 2 * linear
    return np.asarray(1e6 * (1 + linear) + 1e4 * squares + 1e2 * linear**2 + np.exp(-distances / 2))


@lru_cache(maxsize=4)
def built_parts(scatters: tuple[Scatter, ...], reliability: float) -> Parts:
    dim = len(scatters)
    count = max(FEWEST_PARTS, 2 ** math.ceil(math.log2(BAD_PARTS / (1.0 - reliability))))
    shares = qmc.Sobol(dim, rng=np.random.default_rng(0)).random(count).clip(1e-9, 1 - 1e-9)
    deviations = np.column_stack([each.deviations(p) for each, p in zip(scatters, shares.T, strict=True)])
    tail = np.array([min(1.0 - reliability, 0.02) / 2])
    axes = np.diag([each.deviations(tail)[0] for each in scatters])
    stencil = np.vstack([np.zeros(dim), axes, -axes])
    others = deviations[np.linalg.norm(deviations, axis=1) < max(np.abs(axes).max() + 0.5, 1.1 * dim**0.5)][
        :512
    ]
    while len(stencil) < min(STENCIL, 8 * dim + 1):
        gaps = np.linalg.norm(others[:, None] - stencil, axis=2).min(1)
        stencil = np.vstack([stencil, others[gaps.argmax()]])
    weights = np.linalg.solve(_smoothness(stencil, stencil), _smoothness(stencil, deviations))
    # One sd fewer than expected, since these same parts would otherwise flatter every design alike.
    expected = (1.0 - reliability) * count
    allowed = int(expected - math.sqrt(expected * reliability))
    return Parts(deviations, stencil, weights.astype(np.float32), weights.mean(1), allowed)


def parts_of(conditions: Conditions) -> Parts | None:
    """None if every part is like the next."""
    return (
        built_parts(tuple(conditions.deviating.values()), conditions.reliability)
        if conditions.deviating
        else None
    )
