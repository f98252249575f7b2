"""The region that a front leaves undominated, as disjoint boxes; past a limit, a weighted sample of them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pesmoc_dist.numerics import Array, Indices
from pesmoc_dist.numerics.compiled import compiled

MOST_BOXES = 1000


class Boxes(NamedTuple):
    levels: Array  # (K, n + 1) each objective's values on the front, ascending, then the reference
    corners: Indices  # (boxes, 2, K) lower and upper, as 1 + the index of a level; 0 is -inf
    weights: Array  # (boxes,) 1 unless the boxes are a sample


@compiled
def _carve(corners: Indices, weights: Array, ranks: Indices, start: int) -> tuple[Indices, Array, int]:
    """Cut out what the points from `start` on dominate, and stop early once the boxes are too many."""
    objectives, count = ranks.shape[1], len(corners)
    room = min(max(count, 2 * MOST_BOXES), count * (objectives + 1) ** min(len(ranks), 12)) * (objectives + 1)
    boxes, shares = np.empty((room, 2, objectives), np.intp), np.empty(room)
    for b in range(count):
        _copy(corners, weights, b, boxes, shares, b)
    while start < len(ranks) and count <= 2 * MOST_BOXES:
        point = ranks[start]
        for b in range(count - 1, -1, -1):
            hit = True
            for k in range(objectives):
                hit &= point[k] < boxes[b, 1, k]
            if hit:
                for k in range(objectives):
                    if boxes[b, 0, k] < point[k]:
                        _copy(boxes, shares, b, boxes, shares, count)
                        boxes[count, 1, k] = boxes[b, 0, k] = point[k]
                        count += 1
                count -= 1
                _copy(boxes, shares, count, boxes, shares, b)
        start += 1
    return boxes[:count], shares[:count], start


@compiled
def _copy(
    boxes: Indices, weights: Array, source: int, to_boxes: Indices, to_weights: Array, target: int
) -> None:
    to_weights[target] = weights[source]
    for k in range(boxes.shape[2]):
        to_boxes[target, 0, k], to_boxes[target, 1, k] = boxes[source, 0, k], boxes[source, 1, k]


def _thin(corners: Indices, weights: Array, rng: np.random.Generator) -> tuple[Indices, Array]:
    """Keep about MOST_BOXES, the large ones more likely, with weights that leave every sum unbiased."""
    sizes = weights * np.sqrt((corners[:, 1] - corners[:, 0]).prod(1, dtype=float))
    chances = np.minimum(1.0, MOST_BOXES * sizes / sizes.sum())
    kept = rng.random(len(chances)) < chances
    return corners[kept], weights[kept] / chances[kept]


def undominated(front: Array, reference: Array, rng: np.random.Generator) -> Boxes:
    """Boxes that tile what lies below `reference` and is dominated by no row of `front` (n, K)."""
    front = front[(front < reference).all(1)]
    front = front[np.argsort(front[:, 0], kind="stable")]
    ranks = np.ascontiguousarray(front.argsort(0, kind="stable").argsort(0) + 1)
    levels = np.concatenate([np.sort(front, 0), reference[None]]).T.copy()
    corners = np.zeros((1, 2, len(reference)), np.intp)
    corners[0, 1] = len(front) + 1
    corners, weights, done = _carve(corners, np.ones(1), ranks, 0)
    while done < len(ranks):
        corners, weights, done = _carve(*_thin(corners, weights, rng), ranks, done)
    return Boxes(levels, corners, weights)
