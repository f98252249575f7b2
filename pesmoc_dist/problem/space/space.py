"""The designs that may be proposed. They are drawn by rejection where that works, or else by walkers."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from pesmoc_dist.numerics import Array
from pesmoc_dist.problem.errors import ProblemError
from pesmoc_dist.problem.space import walkers
from pesmoc_dist.problem.space.encoding import Design
from pesmoc_dist.problem.space.rules import Region, Rule

CHUNK = 2**13  # points tested at a time, to bound the memory
DRAWS = 2**17  # points tested in search of allowed ones; a finite space up to this size is listed whole
FIRST_CHUNK = 2**8
MOST_ANCHORS = 64


class Space(Region):
    """Parameters, the rules between them, and the way to draw designs that meet those."""

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Space):
            return False
        return (self.parameters, self.require) == (other.parameters, other.require)

    def __repr__(self) -> str:
        return f"Space({self.parameters}, require={self.require})"

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        """At most n distinct allowed points that fill the space; fewer only if no more can be found."""
        from scipy.stats import qmc

        found = np.empty((0, self.dim))
        if n <= 0:
            return found
        if self.size is not None and self.size <= 2 * n:
            return rng.permutation(self.grid())[:n]
        if not self._listable and not len(self._hits):
            return self._fill(found, n, rng)
        sobol = qmc.Sobol(len(self.parameters), rng=rng)
        while len(found) < n and sobol.num_generated < max(DRAWS, 4 * n):
            # Sobol points are balanced in runs whose length is a power of two.
            count = min(sobol.num_generated, CHUNK) or 1 << (int(n) - 1).bit_length()
            found = distinct(np.vstack([found, self._allowed(self.spread(sobol.random(count)))]))
            if len(found) < n and sobol.num_generated >= 4 * n and self._listable:
                return distinct(np.vstack([found, rng.permutation(self.grid())]))[:n]
        return found[:n] if len(found) >= n else self._fill(found, n, rng)

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        """n random allowed points, where they are too rare to find by rejection. Some may be the same."""
        if self._listable:
            return rng.choice(self.grid(), n)
        return walkers.draw(self, self._population, (n + 1) // 2, rng)[:n]

    def grid(self) -> Array:
        """Every allowed point of a finite space."""
        return distinct(np.vstack([self._allowed(points) for points in self._grid_chunks()]))

    def find_anchors(self, known: Sequence[Design]) -> None:
        """Find some allowed points, beside the `known` designs, or refuse the rules as impossible."""
        if not self.rules:
            return
        self._anchors = self.encode_all(known)
        if known or len(self._hits):
            return
        if self._listable or not len(self._reached):
            raise self._refusal(self._never_met(self.rules))

    def found(self) -> dict[str, Array]:
        """The points that it has searched for so far. `recall` takes them, to spare a copy that search."""
        searches = ("anchors", "hits", "reached", "population")
        return {name: vars(self)[f"_{name}"] for name in searches if f"_{name}" in vars(self)}

    def recall(self, found: Mapping[str, Array]) -> None:
        vars(self).update({f"_{name}": points for name, points in found.items()})

    @cached_property
    def _anchors(self) -> Array:
        """Allowed points that the user gave, from which a walk finds more."""
        return np.empty((0, self.dim))

    @property
    def _listable(self) -> bool:
        return self.size is not None and self.size <= DRAWS

    @cached_property
    def _hits(self) -> Array:
        """Some allowed points that plain draws find. None do if the allowed region is thin."""
        if not any(system.continuous for system in self.systems):
            for points in self._candidates():
                if len(hits := self._allowed(points)):
                    return hits[:MOST_ANCHORS]
        return np.empty((0, self.dim))

    @cached_property
    def _reached(self) -> Array:
        """Allowed points, however thin their region is; none if it cannot be found."""
        return walkers.descend(self, np.random.default_rng(0))

    @cached_property
    def _population(self) -> Array:
        seeds = np.vstack([self._reached, self._anchors, self._hits])
        return walkers.populate(self, seeds, np.random.default_rng(1)) if len(seeds) else seeds

    def _fill(self, found: Array, n: int, rng: np.random.Generator) -> Array:
        if not len(self._population):
            return found
        more = distinct(walkers.draw(self, self._population, n, rng))
        return distinct(np.vstack([found, walkers.evenly(more, n), self._anchors]))[:n]

    def _allowed(self, points: Array) -> Array:
        return points[self.allowed(points)]

    def _candidates(self) -> Iterator[Array]:
        """The whole grid, or else always the same random points."""
        if self._listable:
            yield from self._grid_chunks()
            return
        rng, drawn = np.random.default_rng(0), 0
        while drawn < 2 * DRAWS:
            count = min(drawn, CHUNK) or FIRST_CHUNK
            drawn += count
            yield self.spread(rng.random((count, len(self.names))))

    def _grid_chunks(self) -> Iterator[Array]:
        if self.size is None:
            raise ValueError("a space with a continuous parameter has no grid")
        for first in range(0, self.size, CHUNK):
            rest, blocks = np.arange(first, min(first + CHUNK, self.size)), []
            for parameter in self.parameters:
                rest, index = np.divmod(rest, parameter.size or 0)
                blocks.append(parameter.at(index))
            yield self.assemble(blocks)

    def _never_met(self, rules: list[Rule]) -> Rule | None:
        """The first of the rules that no candidate meets, even on its own."""
        for points in self._candidates():
            table = self.table(points if self._listable else self.snap(points))
            if not (rules := [rule for rule in rules if not rule.holds(table).any()]):
                return None
        return rules[0]

    def _refusal(self, rule: Rule | None) -> ProblemError:
        key, culprit = (
            ("require", "all the requirements together") if rule is None else (rule.key, rule.description)
        )
        if rule and (fault := rule.fault(self.table(next(self._candidates())))):
            return ProblemError(fault)
        if self._listable:
            return ProblemError(f"{key}: no design meets {culprit}. Relax that, or widen the bounds.")
        remedy = "Relax that, change the bounds, or give an allowed design under start."
        return ProblemError(f"{key}: no design was found that meets {culprit}. {remedy}")


def distinct(points: Array) -> Array:
    """The first of each row, in their order."""
    rows = np.ascontiguousarray(points + 0.0).view(f"V{8 * points.shape[1]}").ravel()
    return points[np.sort(np.unique(rows, return_index=True)[1])]
