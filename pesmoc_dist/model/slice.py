"""Slice sampling along given directions (Neal, 2003), by shrinking a bracket of fixed width."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pesmoc_dist.model.compiled import Array, inlined

MOST_SHRINKS = 30


@inlined
def slice_moves(
    log_density: Callable[[Array, Any], float],
    context: Any,
    start: Array,
    directions: Array,
    rng: np.random.Generator,
) -> Array:
    """Move once along each row of `directions`, whose length is the bracket's width."""
    here = start.copy()
    height = log_density(here, context)
    for direction in directions:
        level = height + math.log(1.0 - rng.random())
        left = -rng.random()
        right = left + 1.0
        for _ in range(MOST_SHRINKS):
            step = left + (right - left) * rng.random()
            there = here + step * direction
            found = log_density(there, context)
            if found > level:
                here, height = there, found
                break
            if step < 0:
                left = step
            else:
                right = step
    return here
