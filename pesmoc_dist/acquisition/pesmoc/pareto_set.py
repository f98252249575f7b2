"""A sample X* of the constrained Pareto set: draw a function for each output, and solve those."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pesmoc_dist.model.outputs import UNDEFINED, OutputModels
from pesmoc_dist.numerics import Array, moves
from pesmoc_dist.numerics.pareto import Front, evolve

SWEEP = 200
CHILDREN = 64
LEAST_LOG_P_SUCCESS = np.log(0.5)  # of a member of the set


def draw_front(
    models: OutputModels,
    log_p_success: Callable[[Array], Array],
    seeds: Array,
    rng: np.random.Generator,
) -> Front:
    """The drawn functions' front, searched from `seeds` and all over the cube; empty if none is feasible."""
    paths = [posterior.path(rng) for posterior in models.posteriors]
    domain, k = models.data.space, models.data.objectives

    def assess(points: Array) -> tuple[Array, Array]:
        values = models.values(points, np.array([path(points) for path in paths]))
        violations = np.maximum(LEAST_LOG_P_SUCCESS - log_p_success(points), 0.0)
        violations += (values[[o for o in models.data.formulas if o < k]] >= UNDEFINED).any(0)
        for o, low, high in models.constraints:
            violations += np.maximum(np.maximum(low - values[o], values[o] - high), 0.0)
        return values[:k].T, violations

    start = np.concatenate([seeds, moves.sweep(SWEEP, domain, rng)])
    x, warped = evolve(assess, start, 2 + domain.dim // 2, CHILDREN, domain, rng)
    return Front(x, np.array([models.warps[o].inverse(warped[:, o]) for o in range(k)]).T)
