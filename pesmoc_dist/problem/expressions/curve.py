"""A curve: values against another quantity. A simulation gives one as a pair of sequences."""

from __future__ import annotations

from collections.abc import Mapping, Sized
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from pesmoc_dist.problem import limits

ROUNDING = 1e-9  # the share of its range by which a curve may fall short of a point
THINNED = "thinned"  # the key under which a curve is stored that was too long to be stored whole
LONG_PASS = 4  # points in a row that go one way. Points in no order have fewer, on average.


class NoValue(Exception):
    """What a trial gave will not do for a formula or a rule."""


def is_curve(value: Any) -> bool:
    """Whether it is meant as one: anything with several items, but for text and mappings."""
    return isinstance(value, Sized) and not isinstance(value, str | Mapping) and getattr(value, "size", 2) > 1


class Curve(NamedTuple):
    x: Any
    y: Any

    @classmethod
    def of(cls, name: str, pair: Any) -> Curve:
        try:
            x, y = (np.asarray(each, dtype=float) for each in pair)
            if x.ndim != 1 or x.shape != y.shape or not len(x):
                raise ValueError
        except (TypeError, ValueError, OverflowError):
            raise NoValue(f"{name!r} is no curve. Give two sequences of one length, as (x, values)") from None
        if len(gaps := np.flatnonzero(~(np.isfinite(x) & np.isfinite(y)))):
            raise NoValue(f"the curve {name!r} has {y[gaps[0]]:g} at {x[gaps[0]]:g}")
        return cls(x, y)

    @classmethod
    def stored(cls, value: Any) -> Curve | None:
        """From what `to_store` gave, whole or not. None for anything else."""
        try:
            return cls.of("", value.get(THINNED) if isinstance(value, Mapping) else value)
        except NoValue:
            return None

    def at(self, name: str, points: Any) -> Any:
        """Its values there, on straight lines between its own points, and never beyond them."""
        if np.array_equal(points, self.x):
            return self.y
        x, y = self._in_order(name)
        slack = ROUNDING * (x[-1] - x[0])
        if points.min() < x[0] - slack or points.max() > x[-1] + slack:
            raise NoValue(
                f"the curve {name!r} covers {x[0]:.10g} to {x[-1]:.10g}, but is needed over the range "
                f"{points.min():.10g} to {points.max():.10g}. Nothing is extrapolated"
            )
        return np.interp(points, x, y)

    def _in_order(self, name: str) -> Curve:
        """Scattered points are sorted. Several passes over a range, as round an aerofoil, must not be."""
        moves = np.flatnonzero(np.diff(self.x))
        rising = np.diff(self.x)[moves] > 0
        turns = moves[1:][rising[1:] != rising[:-1]]
        repeats = len(np.unique(self.x)) < len(self.x)
        if len(turns) and (repeats or LONG_PASS * len(turns) < len(self.x) and self._overlaps(turns)):
            raise NoValue(
                f"the curve {name!r} turns back at {self.x[turns[0]]:g}, so it has several values in one "
                "place. Choose a part of it, as with `where` or `table`"
            )
        if len(turns):
            order = np.argsort(self.x)
            return Curve(self.x[order], self.y[order])
        return self if rising.all() else Curve(self.x[::-1], self.y[::-1])

    def _overlaps(self, turns: Any) -> bool:
        """Whether two long passes do. A mesher's order, with the corners first, has none that overlap."""
        ends = pairwise([0, *turns, len(self.x) - 1])
        spans = sorted(sorted(self.x[[first, last]]) for first, last in ends if last - first + 1 >= LONG_PASS)
        return any(later[0] < earlier[1] for earlier, later in pairwise(spans))

    def thinned(self, most: int) -> Curve:
        """About so many points: the ends, and the least and greatest value of each stretch."""
        if len(self.x) <= most:
            return self
        stretches = np.array_split(np.arange(len(self.x)), most // 2)
        extremes = {each[pick(self.y[each])] for each in stretches for pick in (np.argmin, np.argmax)}
        kept = sorted({0, len(self.x) - 1, *extremes})
        return Curve(self.x[kept], self.y[kept])

    def to_store(self) -> Any:
        """Plain data for the journal. A thinned curve is marked, so that nothing is worked out from it."""
        if len(self.x) <= limits.STORED_POINTS:
            return [self.x.tolist(), self.y.tolist()]
        return {THINNED: [each.tolist() for each in self.thinned(limits.STORED_POINTS // 4)]}
