"""Maximising a score that is dear to call but cheap a point: by rounds of mutations, and then by climbing.

A few points climb at once, by damped BFGS (Powell, 1978) within the unit cube.
Random steps are slow to follow a ridge among tens of inputs, such as a constraint's boundary. Slopes are
finite differences, so any score will do. They are taken through `snap`, which leaves the discrete inputs
alone and turns a probe along the equalities. A step costs two calls of the score, however many points climb.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pesmoc_dist.numerics import Array
from pesmoc_dist.numerics.moves import Domain, distinct, mutate

CHILDREN = 48
MOST_PARENTS = 12

Score = Callable[[Array], Array]

PROBE = 1e-4  # long enough that the rounding error of a nearly singular GP does not matter
STEP_SIZES = np.array([8.0, 3.0, 1.0, 0.4, 0.15, 0.04, 0.008])  # tried at once, as multiples of Newton's step
FIRST_STEP = 0.2  # in a typical input, while nothing is known of the curvature
LEAST_CURVATURE = 0.2  # as a share of the expected one; it keeps the estimate positive definite
LEAST_GAIN = 0.003  # of the log score in a step, below which a point has arrived
APART = 0.15  # two starts differ by this much in some input
BLOCKING_PASSES = 3


def maximise(
    score: Callable[[Array], Array], pool: Array, rounds: int, domain: Domain, rng: np.random.Generator
) -> tuple[Array, Array]:
    """All points tried and their scores (n,), the best first. Each round breeds from fewer parents."""
    points = distinct(pool)
    scores = score(points)
    for left in range(rounds, 0, -1):
        parents = np.argsort(-scores, kind="stable")[: 1 + MOST_PARENTS * left * left // (rounds * rounds)]
        children = mutate(points[parents], CHILDREN, domain, rng)
        if len(children):
            points, scores = np.concatenate([points, children]), np.concatenate([scores, score(children)])
    order = np.argsort(-scores, kind="stable")
    return points[order], scores[order]


def _scored(score: Score, points: Array, domain: Domain) -> tuple[Array, Array]:
    """Points (m, n, d) snapped to the space, and their scores (m, n); -inf where they are not allowed."""
    flat = domain.snap(points.reshape(-1, domain.dim))
    allowed, scores = domain.allowed(flat), np.full(len(flat), -np.inf)
    if allowed.any():
        scores[allowed] = score(flat[allowed])
    return flat.reshape(points.shape), scores.reshape(points.shape[:-1])


def _slopes(score: Score, x: Array, heights: Array, domain: Domain) -> Array:
    """(m, d), and 0 in the inputs that cannot be probed. Probes point inwards, so they stay in the cube."""
    axes = np.eye(domain.dim)[domain.continuous]
    probes = np.where(x[:, domain.continuous] > 0.5, -PROBE, PROBE)
    rises = _scored(score, x[:, None] + probes[:, :, None] * axes, domain)[1] - heights[:, None]
    return np.asarray(np.where(np.isfinite(rises), rises / probes, 0.0) @ axes)


class _Climber:
    def __init__(self, x: Array, height: float) -> None:
        self.x, self.height = x, height
        self._last: tuple[Array, Array] | None = None  # the point and the slope a step ago

    def direction(self, slope: Array) -> Array:
        """Newton's step in the inputs that are not pressed against a face, at most across the cube."""
        if self._last is None:
            self._curvature = np.eye(len(slope)) * (1.0 + np.abs(slope).mean() / FIRST_STEP)
        else:
            self._learn_curvature(self.x - self._last[0], self._last[1] - slope)
        self._last = self.x, slope
        at_low, at_high = self.x <= 0, self.x >= 1
        free = ~((at_low & (slope <= 0)) | (at_high & (slope >= 0)))
        for _ in range(BLOCKING_PASSES):
            step = np.zeros(len(slope))
            step[free] = np.linalg.solve(self._curvature[np.ix_(free, free)], slope[free])
            blocked = (at_low & (step < 0)) | (at_high & (step > 0))
            if not blocked.any():
                break
            free &= ~blocked
        return np.asarray(step / max(1.0, np.abs(step).max()))

    def _learn_curvature(self, step: Array, fall: Array) -> None:
        """The BFGS update for a slope that fell by `fall` over `step`."""
        expected_fall = self._curvature @ step
        expected, seen = step @ expected_fall, step @ fall
        if expected <= 0:
            return
        if seen < LEAST_CURVATURE * expected:
            share = (1.0 - LEAST_CURVATURE) * expected / (expected - seen)
            fall, seen = share * fall + (1.0 - share) * expected_fall, LEAST_CURVATURE * expected
        self._curvature += np.outer(fall, fall) / seen - np.outer(expected_fall, expected_fall) / expected


def _starts(points: Array, scores: Array, count: int) -> list[_Climber]:
    climbers: list[_Climber] = []
    eligible = np.isfinite(scores)
    while eligible.any() and len(climbers) < count:
        best = eligible.argmax()
        climbers.append(_Climber(points[best], scores[best]))
        eligible &= np.abs(points - points[best]).max(1) > APART
    return climbers


def climb(
    score: Score, points: Array, scores: Array, domain: Domain, *, starts: int, steps: int
) -> tuple[Array, Array]:
    """Climb from the best points that lie apart.

    Args:
        score: The log score of points (n, d).
        points: Those tried so far, the best first.
        scores: Theirs.
        domain: The space to keep to.
        starts: How many points climb.
        steps: The most that each takes. One that is too slow to catch up with the best stops early.

    Returns:
        `points` and `scores` with the summits among them, the best first.
    """
    climbers = moving = _starts(points, scores, starts) if domain.continuous.any() and steps else []
    for left in range(steps, 0, -1):
        if not moving:
            break
        x, heights = np.array([each.x for each in moving]), np.array([each.height for each in moving])
        try:
            slopes = _slopes(score, x, heights, domain)
            directions = np.array([each.direction(slope) for each, slope in zip(moving, slopes, strict=True)])
        except np.linalg.LinAlgError:  # a cliff in the score has made a curvature singular
            break
        tried, found = _scored(score, x[:, None] + STEP_SIZES[:, None] * directions[:, None], domain)
        gains = found.max(1) - heights
        for i in np.flatnonzero(gains > 0):
            moving[i].x, moving[i].height = tried[i, found[i].argmax()], found[i].max()
        top = max(each.height for each in climbers)
        moving = [
            each
            for each, gain in zip(moving, gains, strict=True)
            if gain > LEAST_GAIN and each.height + gain * left > top
        ]
    points = np.vstack([*(each.x for each in climbers), points])
    scores = np.concatenate([[each.height for each in climbers], scores])
    order = np.argsort(-scores, kind="stable")
    return points[order], scores[order]
