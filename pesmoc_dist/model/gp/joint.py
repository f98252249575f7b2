"""One GP over an output and its coarser versions (Kennedy and O'Hagan, 2000), on their warped scales.

    z_level(x) = ρ z_coarser(x) + s δ(x)

δ is a GP of its own. Unrolled, each level is a weighted sum of independent components, and so

    k((x, l), (x', l')) = Σ_c w_lc w_l'c k_c(x, x')

Every level's data enter one Cholesky factor, so the levels need not have been run on the same designs.
`linking.py` learns ρ and δ, and whether the coarser level is worth linking at all.
"""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pesmoc_dist.model.gp.hyper import JITTER
from pesmoc_dist.model.gp.kernel import correlation, embed
from pesmoc_dist.model.gp.path import Path
from pesmoc_dist.model.gp.posterior import LEAST_VARIANCE, MOST_POINTS, Located, Posterior
from pesmoc_dist.model.observations import Observations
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


def covariance_between_levels(one: Located, other: Located) -> Array:
    """(n,) for two levels of one `JointPosterior` at the same points."""
    prior = (one.columns[:, -1] * other.columns[:, -1]).sum(0)
    return np.asarray(prior - np.einsum("ij,ij->j", one.projection, other.projection))


class Level(NamedTuple):
    weights: Array  # (components,) their squares sum to 1, the prior's variance
    noise: float


def _without_data(gp: Posterior) -> Posterior:
    return replace(
        gp, columns=np.empty((len(gp.columns), 0)), whiten=np.empty((0, 0)), residuals=np.empty((1, 0))
    )


@dataclass(frozen=True)
class JointPosterior(Posterior):
    """Seen from one level, which is the finest unless `seen_from` picks another."""

    components: tuple[Posterior, ...]  # their priors
    levels: dict[int, Level]  # by the caller's numbers
    level: int
    x: Array  # (N, d) all levels' designs, the finest last
    row_noise: Array  # (N,)
    finest_targets: Array  # the finest level's warped observations
    alone: Posterior  # the finest level's GP on its own data only

    @classmethod
    def of(cls, gp: Posterior, data: Observations, level: int) -> JointPosterior:
        """The GP that was fitted to `data`, as the coarsest level."""
        x = data.leading(MOST_POINTS).x
        plain: dict[str, Any] = vars(gp) | {"columns": np.vstack([gp.columns, np.ones(len(x))])[None]}
        return cls(
            **plain,
            components=(_without_data(gp),),
            levels={level: Level(np.ones(1), gp.noise)},
            level=level,
            x=x,
            row_noise=np.full(len(x), gp.noise),
            finest_targets=gp.targets(),
            alone=gp,
        )

    def refined(
        self,
        level: int,
        data: Observations,
        *,
        warp: Warp,
        slope: float,
        discrepancy: Posterior,
        alone: Posterior,
        fallbacks: Counter[str],
    ) -> JointPosterior:
        """With a finer level on top: `warp.forward(y)` is `slope` times this level, plus `discrepancy`."""
        offset = discrepancy.warp.low + discrepancy.warp.span * discrepancy.warp.centre
        size = discrepancy.warp.span * discrepancy.warp.scale
        sd = math.hypot(slope, size)
        warp = replace(warp, centre=warp.centre + warp.scale * offset, scale=warp.scale * sd)
        noise = max(discrepancy.noise * (size / sd) ** 2, JITTER)
        levels = {key: old._replace(weights=np.append(old.weights, 0.0)) for key, old in self.levels.items()}
        levels[level] = Level(np.append(slope * self.levels[self.level].weights, size) / sd, noise)
        prior = replace(
            self,
            noise=noise,
            warp=warp,
            columns=np.concatenate([self.columns, np.zeros_like(self.columns[:1])]),
            components=(*self.components, _without_data(discrepancy)),
            levels=levels,
            level=level,
            x=np.concatenate([self.x, data.x]),
            row_noise=np.append(self.row_noise, np.full(len(data.y), noise)),
            finest_targets=warp.forward(data.y),
            alone=alone,
        )
        n = len(data.y)
        joint, means = prior.condition(data.x, noise, np.zeros((1, n)), fallbacks)
        joint.residuals[0, -n:] = joint.whiten[-n:, -n:] @ (prior.finest_targets - means[0])
        assert isinstance(joint, JointPosterior)
        return joint

    def seen_from(self, level: int) -> JointPosterior:
        """The same GP, for points of that level. `warp` remains the finest level's."""
        return replace(self, level=level, noise=self.levels[level].noise)

    def embedded(self, points: Array) -> Array:
        columns = np.empty((len(self.components), self.columns.shape[1], len(points)))
        for block, component in zip(columns, self.components, strict=True):
            block[:-1] = embed(points, component.lengths, component.bends)
        columns[:, -1] = self.levels[self.level].weights[:, None]
        return columns

    def at(self, points: Array) -> Located:
        columns = self.embedded(points)
        projection = self.whiten @ _prior_covariance(self.columns, columns)
        variance = np.maximum(1.0 - np.einsum("ij,ij->j", projection, projection), LEAST_VARIANCE)
        return JointLocated(columns, projection, self.residuals @ projection, variance)

    def left_out(self) -> tuple[Array, Array]:
        """Of the finest level's observations; the coarser ones all stay in."""
        whiten = self.whiten[:, -len(self.finest_targets) :]
        variance = 1.0 / np.einsum("ij,ij->j", whiten, whiten)
        return self.finest_targets - variance * (self.residuals[0] @ whiten), variance

    def targets(self) -> Array:
        return self.finest_targets


class JointPath:
    """A function drawn from the finest level: a prior draw of each component, plus an exact update."""

    def __init__(self, gp: JointPosterior, rng: np.random.Generator) -> None:
        self.gp, self.priors = gp, [Path.draw(component, rng) for component in gp.components]
        at_data = (gp.columns[:, -1] * [prior(gp.x) for prior in self.priors]).sum(0)
        at_data += np.sqrt(gp.row_noise) * rng.standard_normal(len(gp.x))
        self.update = (gp.residuals[0] - gp.whiten @ at_data) @ gp.whiten

    def __call__(self, points: Array) -> Array:
        """Warped values at points (n, d)."""
        gp = self.gp
        prior = gp.levels[gp.level].weights @ np.array([prior(points) for prior in self.priors])
        return np.asarray(prior + self.update @ _prior_covariance(gp.columns, gp.embedded(points)))


def draw_path(gp: Posterior, rng: np.random.Generator) -> Path | JointPath:
    return JointPath(gp, rng) if isinstance(gp, JointPosterior) else Path.draw(gp, rng)
