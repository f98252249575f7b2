"""What one source has read of one output, as a model sees it."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from pesmoc_dist.numerics import Array, Indices, Mask
from pesmoc_dist.numerics.moves import distinct

MOST_POINTS = 1000  # that a model is given; its memory may grow with the square, for every output and sample
TIED = 1e-10  # values that differ by less than this share of their span differ by rounding
FEWEST_UNTIED = 9  # with fewer, the ties are most of what there is to learn from
FEWEST_DESIGNS = 3  # whose readings show how much an output varies
PAIRS = 10  # of designs that lie closest
UNBENT = (0.0, 0.0)


def _neighbourhoods(x: Array, rows: Indices, most: int) -> list[Indices]:
    """The rows, halved along the input in which they vary most until no part has more than `most`."""
    if len(rows) <= most:
        return [rows]
    halves = np.array_split(rows[x[rows, x[rows].var(0).argmax()].argsort(kind="stable")], 2)
    return [part for half in halves for part in _neighbourhoods(x, half, most)]


@dataclass(frozen=True, kw_only=True)
class Observations:
    x: Array  # (n, d) on the unit cube
    y: Array  # (n,)
    variances: Array  # (n,) of each one's noise, as far as that is stated
    noise_chance: float  # the prior probability that they all have more noise, by an amount to be learnt
    ordered: Mask  # (d,) the inputs that a warp makes sense for
    bend_range: tuple[float, float] = UNBENT  # the output warps that may be learnt
    flat_span: float = 1.0  # how much the output is taken to vary while all its values are equal
    least_sd: float = 0.0  # of its prior, whatever the values suggest
    plain: bool = False  # whether they could show no trend and no ripples, being so few, or mere labels
    flag: bool = False  # whether they have only two values, which stand for pass and fail
    random: bool = False  # whether they come from a task with a seed, whose noise may vary over the space
    overhang: Array | None = None  # (2, d) how far below 0 and above 1 predictions will be needed
    priority: Indices | None = None  # the rows, ordered so that any leading part stands for all

    @cached_property
    def flat(self) -> bool:
        """Whether the values are equal but for rounding, so that they say nothing of their scale."""
        return bool(np.ptp(self.y) <= 1e-14 * np.abs(self.y).max())

    @cached_property
    def designs(self) -> int:
        return len(distinct(self.x))

    @cached_property
    def closest_pairs(self) -> Indices:
        """(up to `PAIRS`, 2) rows, of which none is in two pairs."""
        distances, neighbours = KDTree(self.x).query(self.x, range(1, min(len(self.x), PAIRS) + 1))
        taken: list[int] = []
        for row, rank in zip(
            *np.unravel_index(distances.argsort(None, "stable"), distances.shape), strict=True
        ):
            if len(pair := {row, neighbours[row, rank]}.difference(taken)) == 2:
                taken += sorted(pair)
            if len(taken) == 2 * PAIRS:
                break
        return np.array(taken, int).reshape(-1, 2)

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
        return self if len(self.y) <= n else self._only(self._leading_rows(n), None)

    def _leading_rows(self, n: int) -> Indices:
        rows = np.arange(len(self.y)) if self.priority is None else self.priority
        return np.union1d(rows if len(rows) <= n else rows[: n - 2], [self.y.argmin(), self.y.argmax()])

    def in_blocks(self, first: int, most: int, lengths: Array) -> tuple[Observations, Indices]:
        """The `leading` ones, block after block; and the rows at which the blocks begin and end.

        The `first` stand for all. The others come in groups of at most `most` that lie close, in units of
        `lengths` (d,), since only neighbours tell of noise and fine detail.
        """
        if len(self.y) <= first:
            return self, np.array([0, len(self.y)])
        spread = self._leading_rows(first)
        rest = np.setdiff1d(self._leading_rows(MOST_POINTS), spread)
        blocks = [spread, *_neighbourhoods(self.x / lengths, rest, most)]
        return self._only(np.concatenate(blocks), None), np.cumsum([0, *map(len, blocks)])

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
