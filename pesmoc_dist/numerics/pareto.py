"""The constrained Pareto set of cheap functions, by a sweep and evolution."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import moocore
import numpy as np

from pesmoc_dist.numerics import Array, Indices
from pesmoc_dist.numerics.compiled import compiled
from pesmoc_dist.numerics.moves import Domain, mutate

NEAREST_MISSES = 8
MOST_SURVIVORS = 400

# Points (n, d) to objectives (n, K) and violations (n,), which are 0 where a point is feasible.
Assess = Callable[[Array], tuple[Array, Array]]


class Front(NamedTuple):
    x: Array  # (n, d)
    values: Array  # (n, K)

    def thinned(self, count: int) -> Front:
        kept = spread_out(self.values, count)
        return Front(self.x[kept], self.values[kept])


@compiled
def _farthest(scaled: Array, first: Indices, count: int) -> Indices:
    chosen, distances = np.empty(count, np.intp), np.full(len(scaled), np.inf)
    for c in range(count):
        fresh = c < len(first) and distances[first[c]] > 0
        chosen[c] = first[c] if fresh else distances.argmax()
        for i in range(len(scaled)):
            square = 0.0
            for k in range(scaled.shape[1]):
                square += (scaled[i, k] - scaled[chosen[c], k]) ** 2
            distances[i] = min(distances[i], square)
        distances[chosen[c]] = -1.0
    return chosen


def spread_out(values: Array, count: int) -> Indices:
    """At most `count` rows: the best in each objective, then always the one farthest from those chosen."""
    if len(values) <= count:
        return np.arange(len(values))
    span = np.ptp(values, axis=0)
    return _farthest(np.ascontiguousarray(values / np.where(span > 0, span, 1.0)), values.argmin(0), count)


def non_dominated(values: Array) -> Indices:
    """The rows of (n, K) that no other row dominates; of equal rows, one."""
    if len(values) == 0:
        return np.arange(0)
    if values.shape[1] == 1:
        return values.argmin(0)
    return np.flatnonzero(moocore.is_nondominated(values))


def _survivors(values: Array, violations: Array) -> Indices:
    feasible = np.flatnonzero(violations <= 0)
    if len(feasible) == 0:
        return np.argsort(violations, kind="stable")[:NEAREST_MISSES]
    best = feasible[non_dominated(values[feasible])]
    return best[spread_out(values[best], MOST_SURVIVORS)]


def evolve(
    assess: Assess, x: Array, generations: int, children: int, domain: Domain, rng: np.random.Generator
) -> Front:
    """The feasible, non-dominated points found from the points `x`; empty if none is feasible."""
    values, violations = assess(x)
    for generation in range(generations + 1):
        kept = _survivors(values, violations)
        x, values, violations = x[kept], values[kept], violations[kept]
        if generation < generations and len(x) and len(new := mutate(x, children, domain, rng)):
            new_values, new_violations = assess(new)
            x, values = np.concatenate([x, new]), np.concatenate([values, new_values])
            violations = np.concatenate([violations, new_violations])
    return Front(x[violations <= 0], values[violations <= 0])
