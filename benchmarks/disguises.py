"""Test problems with their optimum moved or their axes turned. The front stays as it was.

The usual test problems have their optimum on the bounds or at the centre, and inputs that act one by one. A
search that merely likes such places, or such functions, does well on them and on little else.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.stats import special_ortho_group

from benchmarks.gap import Array

Truth = Callable[[Array], Array]


def moved(
    truth: Truth, dim: int, *, kept: int, best: float, salt: int = 0, turn: bool = False, power: float = 2.0
) -> Truth:
    """For a problem whose inputs after the first `kept` are all `best` on the front: 0 or 0.5.

    Each of those gets a weight of its own, and an optimum of its own inside the box. `turn` mixes them before
    they are weighed. An optimum on the bound becomes a valley, whose sides rise with that `power`.
    """
    rng = np.random.default_rng([11, salt])
    places, weights = rng.uniform(0.2, 0.8, dim - kept), rng.uniform(0.4, 1.0, dim - kept)
    rotation = special_ortho_group.rvs(dim - kept, random_state=rng) if turn else np.eye(dim - kept)

    def disguised(x: Array) -> Array:
        away = weights * ((x[:, kept:] - places) @ rotation)
        return truth(np.hstack([x[:, :kept], best + 0.625 * away if best else np.abs(away / 0.8) ** power]))

    return disguised


def turned(truth: Truth, dim: int, *, about: float = 0.5, scale: float = 1.4, salt: int = 0) -> Truth:
    """All the axes are turned, so that no input has a role of its own. The old box's faces become creases.

    The point whose inputs are all `about` lands near the centre, and `scale` keeps the front within the box.
    """
    rng = np.random.default_rng([12, salt])
    centre, rotation = rng.uniform(0.4, 0.6, dim), special_ortho_group.rvs(dim, random_state=rng)
    return lambda x: truth(np.clip(about + scale * (x - centre) @ rotation, 0.0, 1.0))
