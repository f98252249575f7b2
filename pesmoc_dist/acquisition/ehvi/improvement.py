"""Expected hypervolume improvement, in the objectives' own units although the GPs are warped.

With independent objectives and G_k(t) = E[(t - f_k)⁺], a box [l, u] that the front leaves undominated
adds Π_k (G_k(u_k) - G_k(l_k)). G has a closed form under the warp, so the tails are exact.

Far below the mean G would round to 0, and the score would be a plateau on which no search finds its way. So
a trace of a heavy-tailed G is added: the logarithm of the improvement then has a slope everywhere.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from pesmoc_dist.acquisition.ehvi.boxes import Boxes
from pesmoc_dist.model.warp import Warp
from pesmoc_dist.numerics import Array, Indices
from pesmoc_dist.numerics.compiled import compiled
from pesmoc_dist.numerics.normal import CERTAIN, cdf

WIDEST = 20.0  # of an sd on the log scale; the log-normal's moments overflow not far beyond
HEAVY_TAIL = 1e-6  # its weight


@compiled
def _normal_shortfall(a: float) -> float:
    """E[(a - t)⁺] for a standard normal t."""
    if abs(a) > CERTAIN:
        return max(a, 0.0)
    return a * cdf(a) + math.exp(-0.5 * a * a) / math.sqrt(2 * math.pi)


@compiled
def shortfalls(levels: Array, growth: Array, mean: float, sd: float, bent: bool, out: Array) -> None:
    """E[(f(t) - f(g))⁺] at each level t, for g ~ N(mean, sd²); `growth` is e^t.

    f(g) is g, but where `bent` it is e^g - 1 above 0.
    """
    below, scale, base = math.nan, 0.0, 0.0
    for i in range(len(levels)):
        a = (levels[i] - mean) / sd
        if a < -CERTAIN:
            out[i] = 0.0
        elif not bent or levels[i] <= 0:
            out[i] = sd * _normal_shortfall(a)
        else:
            if math.isnan(below):
                below = sd * _normal_shortfall(-mean / sd) - cdf(-mean / sd)
                scale, base = math.exp(min(mean + 0.5 * sd * sd, 600.0)), cdf(-mean / sd - sd)
            out[i] = growth[i] * cdf(a) + below - scale * (cdf(a - sd) - base)


@compiled
def _add_heavy_tail(levels: Array, mean: float, sd: float, out: Array) -> None:
    """For Student's t with two degrees of freedom, E[(a - t)⁺] = (a + √(a² + 2)) / 2."""
    for i in range(len(levels)):
        a = (levels[i] - mean) / sd
        far = abs(a) + math.sqrt(a * a + 2.0)
        out[i] += HEAVY_TAIL * sd * (0.5 * far if a > 0 else 1.0 / far)


@compiled
def _sum_boxes(
    levels: Array, corners: Indices, weights: Array, means: Array, sds: Array, bends: Array
) -> Array:
    objectives, count = means.shape
    table, out = np.zeros((objectives, levels.shape[1] + 1)), np.zeros(count)
    growth = np.exp(levels)
    for c in range(count):
        for k in range(objectives):
            sd = min(sds[k, c], WIDEST) if bends[k] > 0 else sds[k, c]
            shortfalls(levels[k], growth[k], means[k, c], sd, bends[k] > 0, table[k, 1:])
            _add_heavy_tail(levels[k], means[k, c], sd, table[k, 1:])
        for b in range(len(weights)):
            volume = weights[b]
            for k in range(objectives):
                volume *= max(table[k, corners[b, 1, k]] - table[k, corners[b, 0, k]], 0.0)
            out[c] += volume
    return out


class Improvement:
    """Expected improvement over one front, as a share of the box that `units` (K,) span."""

    def __init__(self, boxes: Boxes, warps: Sequence[Warp], units: Array) -> None:
        self.boxes = boxes
        self.bends = np.array([warp.bend for warp in warps])
        # g = offset + slope z is the log scale of a bent objective, and the unit scale of a straight one.
        factors = [warp.bend or 1.0 for warp in warps]
        self.offsets = np.array([[f * warp.centre] for f, warp in zip(factors, warps, strict=True)])
        self.slopes = np.array([[f * warp.scale] for f, warp in zip(factors, warps, strict=True)])
        warped = np.array([warp.forward(row) for warp, row in zip(warps, boxes.levels, strict=True)])
        self.levels = self.offsets + self.slopes * warped
        sides = [warp.span / (math.expm1(warp.bend) or 1.0) for warp in warps]
        self.volume = math.prod(sides / units)

    def __call__(self, means: Array, sds: Array) -> Array:
        """For the warped objectives' means and sds, both (K, n)."""
        centres, widths = self.offsets + self.slopes * means, self.slopes * sds
        _, corners, weights = self.boxes
        return self.volume * _sum_boxes(self.levels, corners, weights, centres, widths, self.bends)
