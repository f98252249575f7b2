"""PESMOC's information gain of each output, for one sample of the Pareto set."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pesmoc_dist.acquisition.pesmoc import ep
from pesmoc_dist.acquisition.pesmoc.candidate import conditioned_variances
from pesmoc_dist.acquisition.pesmoc.factors import Scalars
from pesmoc_dist.model.interface import Belief
from pesmoc_dist.numerics import Array
from pesmoc_dist.numerics.normal import log_within

Locate = Callable[[Array], Sequence[Belief]]  # every output at some points


def information_gain(before: Array, after: Array, noise: Array) -> Array:
    """Entropy that an observation loses once the Pareto set is known, in nats.

    gain = ½ log((v + σ²) / (v' + σ²)); variances are (outputs, points), noise is (outputs, 1).
    """
    return 0.5 * np.log((before + noise) / (after + noise))


def _joint(located: Sequence[Belief]) -> tuple[Array, Array]:
    return np.array([at.means[0] for at in located]), np.array([at.covariance(at) for at in located])


@dataclass(frozen=True)
class ParetoCondition:
    """What EP made of one Pareto set. It outlives the posteriors, which change within a batch."""

    scalars: Scalars
    stars: int
    points: Array  # (q, d), X* first
    sites: ep.Sites

    @classmethod
    def solve(cls, locate: Locate, scalars: Scalars, pareto_set: Array, evaluated: Array) -> ParetoCondition:
        apart = np.abs(evaluated[:, None] - pareto_set).max(2).min(1) > 1e-9
        points = np.concatenate([pareto_set, evaluated[apart]])
        sites = ep.propagate(scalars, len(pareto_set), *_joint(locate(points)))
        return cls(scalars, len(pareto_set), points[sites.points], sites)


class ParetoGain:
    """Extends EP's posterior to candidates. The posteriors may know of running trials that EP did not."""

    def __init__(self, condition: ParetoCondition, locate: Locate, noise: Array) -> None:
        """`noise` (outputs, 1) is the variance that a reading adds."""
        self.scalars, self.stars = condition.scalars, condition.stars
        self.anchors = locate(condition.points)
        self.noise = noise
        mean, cov = _joint(self.anchors)
        self.precision = condition.sites.precision
        self.blend, self.weights = ep.absorb(mean, cov, self.precision, condition.sites.shift)
        k, p = self.scalars.objectives, self.stars
        self.star_mean = np.ascontiguousarray((mean + (cov @ self.weights)[..., 0])[:k, :p])
        self.star_cov = np.ascontiguousarray((cov @ self.blend)[:k, :p, :p])

    def variance_lost(self, output: int, cross: Array) -> Array:
        """To the sites on one output, by n values whose covariance with its anchors is `cross` (n, q)."""
        return np.asarray(np.einsum("nq,nq->n", cross @ self.blend[output], cross @ self.precision[output]))

    def __call__(self, candidates: Sequence[Belief]) -> Array:
        """Gains (outputs, n)."""
        before = np.array([at.variance for at in candidates])
        prior_cross = np.array(
            [at.covariance(anchor) for at, anchor in zip(candidates, self.anchors, strict=True)]
        )
        cross = prior_cross @ self.blend
        mean = np.array([at.means[0] for at in candidates]) + (prior_cross @ self.weights)[..., 0]
        variance = np.maximum(
            before - np.einsum("onq,onq->on", cross, prior_cross @ self.precision), 1e-6 * before
        )
        star_cross = np.ascontiguousarray(
            cross[: self.scalars.objectives, :, : self.stars].transpose(1, 0, 2)
        )
        after = conditioned_variances(
            self.scalars, mean.T.copy(), variance.T.copy(), star_cross, self.star_mean, self.star_cov
        )
        return information_gain(before, np.maximum(after.T, 0.0), self.noise)


@dataclass(frozen=True)
class FeasibilityGain:
    """For a path with no feasible point: P(feasible), shared among the constraints by their doubts."""

    scalars: Scalars

    def __call__(self, candidates: Sequence[Belief]) -> Array:
        logs = np.zeros((len(candidates), len(candidates[0].variance)))
        for o, low, high in self.scalars.limits():
            logs[o] = log_within(candidates[o].means, candidates[o].variance, low, high)[0]
        total = logs.sum(0)
        return np.exp(total) * logs / np.minimum(total, -1e-12)
