"""What one source has read of one output, as a model sees it."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pesmoc_dist.numerics import Array, Indices, Mask
from pesmoc_dist.numerics.moves import distinct

MOST_POINTS = 1000  # that a model is given; its memory may grow with the square, for every output and sample
TIED = 1e-10  # values that differ by less than this share of their span differ by rounding
FEWEST_UNTIED = 9  # with fewer, the ties are most of what there is to learn from
FEWEST_DESIGNS = 3  # whose readings show how much an output varies
UNBENT = (0.0, 0.0)


@dataclass(frozen=True, kw_only=True)
class Observations:
    x: Array  # (n, d) on the unit cube
    y: Array  # (n,)
    variances: Array  # (n,) of each one's noise, as far as that is stated
    learns_noise: bool  # whether they all have more noise than that, by an amount that is to be learnt
    ordered: Mask  # (d,) the inputs that a warp makes sense for
    bend_range: tuple[float, float] = UNBENT  # the output warps that may be learnt
    flat_span: float = 1.0  # how much the output is taken to vary while all its values are equal
    least_sd: float = 0.0  # of its prior, whatever the values suggest
    flag: bool = False  # whether they have only two values, which stand for pass and fail
    priority: Indices | None = None  # the rows, ordered so that any leading part stands for all

    @cached_property
    def flat(self) -> bool:
        """Whether the values are equal but for rounding, so that they say nothing of their scale."""
        return bool(np.ptp(self.y) <= 1e-14 * np.abs(self.y).max())

    @cached_property
    def designs(self) -> int:
        return len(distinct(self.x))

    @cached_property
    def largest_sd(self) -> float:
        return float(np.sqrt(self.variances.max()))

    @cached_property
    def span(self) -> float:
        return max(self.flat_span, self.largest_sd) if self.flat else float(np.ptp(self.y))

    @cached_property
    def unit(self) -> Array:
        """The values scaled to [0, 1]."""
        return (self.y - self.y.min()) / self.span

    @cached_property
    def digest(self) -> bytes:
        """Equal for the same readings in the same order."""
        return hashlib.sha256(b"".join(each.tobytes() for each in (self.x, self.y, self.variances))).digest()

    def fits_like(self, other: Observations) -> bool:
        """Whether a fit would come out the same: `leading` must also pick the same rows."""
        same_order = np.array_equal(np.asarray(self.priority), np.asarray(other.priority))
        return self.digest == other.digest and same_order

    def leading(self, n: int = MOST_POINTS) -> Observations:
        """At most n of them. The two extremes stay, since the output's warp is anchored on them."""
        if len(self.y) <= n:
            return self
        first = np.arange(n - 2) if self.priority is None else self.priority[: n - 2]
        return self._only(np.union1d(first, [self.y.argmin(), self.y.argmax()]), None)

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
        return self._only(kept, priority)

    def _only(self, rows: Indices | Mask, priority: Indices | None) -> Observations:
        return replace(
            self, x=self.x[rows], y=self.y[rows], variances=self.variances[rows], priority=priority
        )
