"""One GP over an output's sources, or levels, on their warped scales (Kennedy and O'Hagan, 2000).

    z_level(x) = ρ z_coarser(x) + s δ(x)

δ is a GP of its own. Unrolled, each level is a weighted sum of independent components, and so

    k((x, l), (x', l')) = Σ_c w_lc w_l'c k_c(x, x')

Every level's data enter one Cholesky factor, so the levels need not have been run on the same designs.
`linking.py` learns ρ and δ, and whether the coarser level is worth linking at all.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pesmoc_dist.history.readings import Source
from pesmoc_dist.model.gp.hyper import JITTER
from pesmoc_dist.model.gp.kernel import Kernel
from pesmoc_dist.model.gp.posterior import LEAST_VARIANCE, Gp, Located
from pesmoc_dist.model.interface import Fallbacks
from pesmoc_dist.model.warp import Warp
from pesmoc_dist.numerics import Array


def _blocks(kernels: Sequence[Kernel], columns: Array) -> Iterator[tuple[Kernel, Array, Array]]:
    """Points are columns that hold, for each component in turn, their embedding and then their weight."""
    first = 0
    for kernel in kernels:
        end = first + kernel.rows
        yield kernel, columns[first:end], columns[end]
        first = end + 1


def _prior_covariance(kernels: Sequence[Kernel], left: Array, right: Array) -> Array:
    total = np.zeros((left.shape[1], right.shape[1]))
    pairs = zip(_blocks(kernels, left), _blocks(kernels, right), strict=True)
    for (kernel, a, a_weights), (_, b, b_weights) in pairs:
        if a_weights.any() and b_weights.any():
            first = int((a_weights != 0).argmax())  # coarser rows come first, and have no part in a finer δ
            block = kernel.covariance(np.ascontiguousarray(a[:, first:]), b)
            block *= a_weights[first:, None]
            block *= b_weights
            total[first:] += block
    return total


def _prior_variance(kernels: Sequence[Kernel], one: Array, other: Array) -> Array:
    """(n,), between two levels at the same points."""
    pairs = zip(_blocks(kernels, one), _blocks(kernels, other), strict=True)
    return np.sum([a * b * kernel.variance(block) for (kernel, block, a), (_, _, b) in pairs], axis=0)


class Level(NamedTuple):
    weights: Array  # (components,) their squares sum to 1
    noise: float
    noisy: bool


@dataclass(frozen=True)
class JointGp(Gp):
    """Seen from one level, which is the finest unless `seen_from` picks another. `data` are the finest's."""

    components: tuple[Kernel, ...]
    levels: dict[Source, Level]
    source: Source
    finest_alone: Gp

    @classmethod
    def of(cls, gp: Gp, source: Source) -> JointGp:
        """That GP as the coarsest level."""
        plain: dict[str, Any] = vars(gp) | {"columns": np.vstack([gp.columns, np.ones(len(gp.nuggets))])}
        levels = {source: Level(np.ones(1), gp.noise, gp.noisy)}
        return cls(**plain, components=(gp.kernel,), levels=levels, source=source, finest_alone=gp)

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
        levels[source] = Level(weights, float(np.median(nuggets)), discrepancy.noisy)
        prior = replace(
            self,
            noise=levels[source].noise,
            noisy=discrepancy.noisy,
            noise_slopes=discrepancy.noise_slopes,
            warp=replace(warp, centre=warp.centre + warp.scale * offset, scale=warp.scale * sd),
            data=alone.data,
            columns=np.vstack([self.columns, np.zeros((discrepancy.kernel.rows + 1, len(self.nuggets)))]),
            components=(*self.components, discrepancy.kernel),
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
        level = self.levels.get(source)
        return level and replace(self, source=source, noise=level.noise, noisy=level.noisy, noise_slopes=None)

    def _embedded(self, points: Array) -> Array:
        pairs = zip(self.components, self.levels[self.source].weights, strict=True)
        return np.vstack(
            [rows for each, w in pairs for rows in (each.embed(points), np.full(len(points), w))]
        )

    def at(self, points: Array) -> Located:
        columns, prior = self._embedded(points), partial(_prior_covariance, self.components)
        projection = self.whiten @ prior(self.columns, columns)
        variance = _prior_variance(self.components, columns, columns)
        variance = np.maximum(variance - np.einsum("ij,ij->j", projection, projection), LEAST_VARIANCE)
        return Located(columns, projection, self.residuals @ projection, variance, prior)

    def covariance_between(self, one: Located, other: Located) -> Array:
        prior = _prior_variance(self.components, one.columns, other.columns)
        return np.asarray(prior - np.einsum("ij,ij->j", one.projection, other.projection))

    def path(self, rng: np.random.Generator) -> Callable[[Array], Array]:
        paths = [kernel.path(rng) for kernel in self.components]

        def prior(columns: Array) -> Array:
            pairs = zip(paths, _blocks(self.components, columns), strict=True)
            return np.sum([weights * path(block) for path, (_, block, weights) in pairs], axis=0)

        update = self._update(prior(self.columns), rng)

        def values(points: Array) -> Array:
            columns = self._embedded(points)
            return np.asarray(
                prior(columns) + update @ _prior_covariance(self.components, self.columns, columns)
            )

        return values

    def alone(self) -> Gp:
        return self.finest_alone
