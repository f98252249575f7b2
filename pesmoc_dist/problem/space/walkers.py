"""Finding and filling an allowed region that is too thin to hit by chance.

This is subset simulation (Au and Beck, 2001). The rules are relaxed until a quarter of the walkers meet them,
the others are replaced by copies of those, and all walk within the relaxed region. Repeated, that shrinks
the region by a constant factor each time, and the walkers stay spread over it.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from pesmoc_dist.numerics import Array
from pesmoc_dist.problem.space.parameters import Numeric
from pesmoc_dist.problem.space.rules import Region

Test = Callable[[Array], NDArray[np.bool_]]

WALKERS = 512
SURVIVORS = 0.25
MOST_LEVELS = 150
PATIENCE = 4  # levels in a row that come no nearer
NEARER = 0.99  # what a level must multiply the breach by, to count as nearer
LEVEL_STEPS, DRAW_STEPS, MOST_STEPS = 20, 30, 500
STEPS_PER_PARAMETER = 25  # after which walkers have forgotten where they began
UNDEFINED = 1e6  # the breach of a rule that is undefined, in units of a typical one
RARE = 0.02  # a share of the walkers
RIVALS = 4  # among which `evenly` takes the farthest
MOST_SPREAD = 256


def populate(space: Region, seeds: Array, rng: np.random.Generator) -> Array:
    """Points all over the allowed region, which walk out from some allowed `seeds`."""
    steps = min(STEPS_PER_PARAMETER * len(space.parameters), MOST_STEPS)
    return _roam(space, seeds[rng.integers(len(seeds), size=WALKERS)], steps, rng)


def draw(space: Region, population: Array, n: int, rng: np.random.Generator) -> Array:
    """Fresh points from the region of the population, enough for `evenly` to choose n."""
    count = max(n + RIVALS * min(n, MOST_SPREAD), 2 * n, WALKERS // 4)
    return _roam(space, population[rng.integers(len(population), size=count)], DRAW_STEPS, rng)


def evenly(points: Array, n: int) -> Array:
    """n of the points. Each of the first ones is the farthest of a few from those before it."""
    groups = min(n, MOST_SPREAD, (len(points) - n) // (RIVALS - 1))
    chosen = [0]
    for first in range(1, 1 + RIVALS * (groups - 1), RIVALS):
        distances = ((points[first : first + RIVALS, None] - points[chosen]) ** 2).sum(2).min(1)
        chosen.append(first + int(distances.argmax()))
    return np.vstack([points[chosen], points[1 + RIVALS * (len(chosen) - 1) :]])[:n]


def descend(space: Region, rng: np.random.Generator) -> Array:
    """The allowed points that subset simulation reaches."""
    points = space.snap(space.spread(rng.random((WALKERS, len(space.parameters)))))
    typical = np.array(
        [np.median(row[row > 0]) if (row > 0).any() else 1.0 for row in _breaches(space, points)]
    )

    def breach(points: Array) -> Array:
        return np.nan_to_num(_breaches(space, points) / typical[:, None], nan=UNDEFINED).sum(0)

    level, idle = np.inf, 0
    for _ in range(MOST_LEVELS):
        breaches = breach(points)
        before, level = level, _next_level(breaches)
        idle = idle + 1 if level > NEARER * before else 0
        if level == 0 or idle == PATIENCE:
            break
        survivors = points[breaches <= level]
        copies = survivors[rng.integers(len(survivors), size=WALKERS)]
        points = _walk(space, copies, lambda x, level=level: breach(x) <= level, LEVEL_STEPS, rng)  # type: ignore[misc]
    return points[space.allowed(points)]


def _breaches(space: Region, points: Array) -> Array:
    """(clauses, n)"""
    table = space.table(points)
    return np.array([clause for rule in space.rules for clause in rule.breaches(table)]).reshape(
        -1, len(points)
    )


def _next_level(breaches: Array) -> float:
    """What the survivors stay within. Where most tie for the worst, as on a grid, the rest survive."""
    better = breaches[breaches < breaches.max()]
    return float(min(np.quantile(breaches, SURVIVORS), better.max(initial=breaches.min())))


def _roam(space: Region, points: Array, steps: int, rng: np.random.Generator) -> Array:
    """Walk within the allowed region. Where an equality binds some designs only, each kind keeps its share.

    Steps from the free designs land on the equality far more readily than they leave it, or the reverse.
    """
    free = space.is_free(points)
    if min(free.mean(), 1 - free.mean()) < RARE:  # then steps are the way to find the other kind
        return _walk(space, points, space.allowed, steps, rng)
    return _walk(space, points, lambda x: space.allowed(x) & (space.is_free(x) == free), steps, rng)


def _walk(space: Region, points: Array, inside: Test, steps: int, rng: np.random.Generator) -> Array:
    for _ in range(steps):
        moved = space.snap(_step(space, points, rng))
        # Keeping to an equality pushes points onto faces of the cube, where they would pile up.
        onto_face = _faces(moved[:, space.continuous]) > _faces(points[:, space.continuous])
        jumped = (moved != points)[:, ~space.continuous].any(1)
        points = np.where((inside(moved) & (jumped | ~onto_face))[:, None], moved, points)
    return points


def _faces(points: Array) -> NDArray[np.intp]:
    return ((points == 0) | (points == 1)).sum(1)


def _step(space: Region, points: Array, rng: np.random.Generator) -> Array:
    """Some step along the difference of two walkers, which has the region's shape; some change a value."""
    count, parameters = len(points), space.parameters
    along = rng.random((count, 1)) < 0.5
    moved = points + along * 10.0 ** rng.uniform(-1.5, 0.0, (count, 1)) * (
        rng.permutation(points) - rng.permutation(points)
    )
    scales = 10.0 ** rng.uniform(-3.0, 0.0, count)
    changed = ~along & (rng.random((count, len(parameters))) < 1.5 / len(parameters))
    for parameter, rows in zip(parameters, map(np.flatnonzero, changed.T), strict=True):
        block = space.columns[parameter.name]
        if isinstance(parameter, Numeric):
            sd = np.maximum(scales[rows], 1 / (parameter.size or np.inf))
            moved[rows, block.start] += sd * rng.standard_normal(len(rows))
        else:
            moved[rows, block] = parameter.spread(rng.random(len(rows)))
    # An absent parameter has one fixed place. Were it to appear there, the walkers would gather around it.
    table = space.table(points)
    for parameter in (each for each in parameters if each.when):
        absent = table.absent(parameter.name)
        moved[absent, space.columns[parameter.name]] = parameter.spread(rng.random(absent.sum()))
    reflected = 1.0 - np.abs(1.0 - np.abs(moved))
    return np.where(space.continuous, reflected, moved)
