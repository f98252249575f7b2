"""One output's data, as the model sees it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pesmoc_dist.model.warp import TIED
from pesmoc_dist.numerics import Array, Indices, Mask

FEWEST_UNTIED = 9  # with fewer, the ties are most of what there is to learn from


@dataclass(frozen=True)
class Observations:
    """Inputs (n, d) on the unit cube and values (n,)."""

    x: Array
    y: Array
    noise: float | None  # None: learn it; 0: absent; else its sd
    ordered: Mask  # (d,) the inputs that a warp makes sense for
    bend_range: tuple[float, float]  # the output warps that may be learnt
    flat_span: float = 1.0  # how much the output is taken to vary while all its values are equal
    priority: Indices | None = None  # the rows, ordered so that any leading part stands for all

    @cached_property
    def flat(self) -> bool:
        """Whether the values are equal but for rounding, so that they say nothing of their scale."""
        return bool(np.ptp(self.y) <= 1e-14 * np.abs(self.y).max())

    @cached_property
    def span(self) -> float:
        return max(self.flat_span, self.noise or 0.0) if self.flat else float(np.ptp(self.y))

    @cached_property
    def unit(self) -> Array:
        """The values scaled to [0, 1]."""
        return (self.y - self.y.min()) / self.span

    def leading(self, n: int) -> Observations:
        """At most n of them. The two extremes stay, since the output's warp is anchored on them."""
        if len(self.y) <= n:
            return self
        first = np.arange(n - 2) if self.priority is None else self.priority[: n - 2]
        kept = np.union1d(first, [self.y.argmin(), self.y.argmax()])
        return replace(self, x=self.x[kept], y=self.y[kept], priority=None)

    def untied(self) -> Observations:
        """With two at most of those that tie for the least value, and for the greatest.

        Many outputs rest at a floor, such as 0, on a whole face or region. A model that predicts those ties
        exactly has an unbounded likelihood, however badly it does elsewhere.
        """
        kept = np.ones(len(self.y), bool)
        for distances in (self.unit, 1.0 - self.unit):
            tied = np.flatnonzero(distances <= TIED)
            kept[tied[distances[tied].argsort(kind="stable")][2:]] = False
        if kept.all() or kept.sum() < FEWEST_UNTIED:
            return self
        priority = None if self.priority is None else (kept.cumsum() - 1)[self.priority[kept[self.priority]]]
        return replace(self, x=self.x[kept], y=self.y[kept], priority=priority)

    def fits_like(self, other: Observations) -> bool:
        """Whether a fit would come out the same: `leading` must also pick the same rows."""
        return self.same_as(other) and np.array_equal(np.asarray(self.priority), np.asarray(other.priority))

    def same_as(self, other: Observations) -> bool:
        return np.array_equal(self.y, other.y) and np.array_equal(self.x, other.x)
