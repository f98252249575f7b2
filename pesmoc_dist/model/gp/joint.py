"""One GP over an output's sources, or levels, on their warped scales (Kennedy and O'Hagan, 2000).

    z_level(x) = ρ z_coarser(x) + s δ(x)

δ is a GP of its own. Unrolled, each level is a weighted sum of independent components, and so

    k((x, l), (x', l')) = Σ_c w_lc w_l'c k_c(x, x')

Every level's data enter one Cholesky factor, so the levels need not have been run on the same designs.
`linking.py` learns ρ and δ, and whether the coarser level is worth linking at all.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pesmoc_dist.history.readings import Source
from pesmoc_dist.model.gp.hyper import JITTER
from pesmoc_dist.model.gp.kernel import correlation, embed
from pesmoc_dist.model.gp.path import prior_path
from pesmoc_dist.model.gp.posterior import LEAST_VARIANCE, Gp, Located
from pesmoc_dist.model.interface import Fallbacks
from pesmoc_dist.model.warp import Warp
from pesmoc_dist.numerics import Array


def _prior_covariance(left: Array, right: Array) -> Array:
    """Between points given as (components, d + 1, n): each component's embedding, and then its weight."""
    total = np.zeros((left.shape[2], right.shape[2]))
    for a, b in zip(left, right, strict=True):
        if a[-1].any() and b[-1].any():
            first = int((a[-1] != 0).argmax())  # coarser rows come first, and have no part in a finer δ
            block = correlation(np.ascontiguousarray(a[:-1, first:]), np.ascontiguousarray(b[:-1]))
            block *= a[-1, first:, None]
            block *= b[-1]
            total[first:] += block
    return total


class JointLocated(Located):
    """Points of one level, whose `columns` are as `_prior_covariance` takes them."""

    def covariance(self, other: Located) -> Array:
        return _prior_covariance(self.columns, other.columns) - self.projection.T @ other.projection


class Level(NamedTuple):
    weights: Array  # (components,) their squares sum to 1, the prior's variance
    noise: float


@dataclass(frozen=True)
class JointGp(Gp):
    """Seen from one level, which is the finest unless `seen_from` picks another. `data` are the finest's."""

    components: tuple[tuple[Array, Array], ...]  # each one's length scales and bends
    levels: dict[Source, Level]
    source: Source
    finest_alone: Gp

    @classmethod
    def of(cls, gp: Gp, source: Source) -> JointGp:
        """That GP as the coarsest level."""
        plain: dict[str, Any] = vars(gp) | {
            "columns": np.vstack([gp.columns, np.ones(len(gp.nuggets))])[None]
        }
        levels = {source: Level(np.ones(1), gp.noise)}
        return cls(
            **plain, components=((gp.lengths, gp.bends),), levels=levels, source=source, finest_alone=gp
        )

    def refined(
        self, source: Source, alone: Gp, *, warp: Warp, slope: float, discrepancy: Gp, fallbacks: Fallbacks
    ) -> JointGp:
        """With the data of `alone` on top, whose `warp` is `slope` times this level plus `discrepancy`."""
        offset = discrepancy.warp.low + discrepancy.warp.span * discrepancy.warp.centre
        size = discrepancy.warp.span * discrepancy.warp.scale
        sd = math.hypot(slope, size)
        nuggets = np.maximum(discrepancy.nuggets * (size / sd) ** 2, JITTER)
        weights = np.append(slope * self.levels[self.source].weights, size) / sd
        levels = {key: old._replace(weights=np.append(old.weights, 0.0)) for key, old in self.levels.items()}
        levels[source] = Level(weights, float(np.median(nuggets)))
        prior = replace(
            self,
            noise=levels[source].noise,
            warp=replace(warp, centre=warp.centre + warp.scale * offset, scale=warp.scale * sd),
            data=alone.data,
            columns=np.concatenate([self.columns, np.zeros_like(self.columns[:1])]),
            components=(*self.components, (discrepancy.lengths, discrepancy.bends)),
            levels=levels,
            source=source,
            finest_alone=alone,
        )
        n = len(nuggets)
        joint, means = prior.condition(alone.data.x, nuggets, np.zeros((1, n)), fallbacks)
        joint.residuals[0, -n:] = joint.whiten[-n:, -n:] @ (joint.targets() - means[0])
        return replace(joint, added=0)

    def seen_from(self, source: Source) -> JointGp | None:
        """`warp` remains the finest level's."""
        return (
            replace(self, source=source, noise=self.levels[source].noise) if source in self.levels else None
        )

    def _embedded(self, points: Array) -> Array:
        columns = np.empty((len(self.components), self.columns.shape[1], len(points)))
        for block, (lengths, bends) in zip(columns, self.components, strict=True):
            block[:-1] = embed(points, lengths, bends)
        columns[:, -1] = self.levels[self.source].weights[:, None]
        return columns

    def at(self, points: Array) -> Located:
        columns = self._embedded(points)
        projection = self.whiten @ _prior_covariance(self.columns, columns)
        variance = np.maximum(1.0 - np.einsum("ij,ij->j", projection, projection), LEAST_VARIANCE)
        return JointLocated(columns, projection, self.residuals @ projection, variance)

    def covariance_between(self, one: Located, other: Located) -> Array:
        prior = (one.columns[:, -1] * other.columns[:, -1]).sum(0)
        return np.asarray(prior - np.einsum("ij,ij->j", one.projection, other.projection))

    def path(self, rng: np.random.Generator) -> Callable[[Array], Array]:
        priors = [prior_path(len(self.lengths), rng) for _ in self.components]

        def by_component(columns: Array) -> Array:
            blocks = (np.ascontiguousarray(block[:-1]) for block in columns)
            return np.array([prior(block) for prior, block in zip(priors, blocks, strict=True)])

        update = self._update((self.columns[:, -1] * by_component(self.columns)).sum(0), rng)

        def values(points: Array) -> Array:
            columns = self._embedded(points)
            prior = self.levels[self.source].weights @ by_component(columns)
            return np.asarray(prior + update @ _prior_covariance(self.columns, columns))

        return values

    def alone(self) -> Gp:
        return self.finest_alone
