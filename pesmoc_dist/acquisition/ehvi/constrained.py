"""One sample's constrained expected hypervolume improvement, over a front that may be partly unknown.

    EHVI(x) = mean over fantasies of  E[ HV(front ∪ {f(x)}) - HV(front) ] · Π_j P(c_j(x) within its limits)

A fantasy is one joint draw of the values at the designs that are running or were measured with noise.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pesmoc_dist.acquisition.ehvi.boxes import undominated
from pesmoc_dist.acquisition.ehvi.improvement import Improvement
from pesmoc_dist.acquisition.pesmoc.factors import Scalars
from pesmoc_dist.acquisition.score import AcquisitionSpec
from pesmoc_dist.model.interface import RESOLUTION, Belief, Fallbacks, Posterior
from pesmoc_dist.model.warp import Warp
from pesmoc_dist.numerics import Array
from pesmoc_dist.numerics.normal import log_mean, log_within
from pesmoc_dist.numerics.pareto import non_dominated

FANTASIES, NOISY_FANTASIES = 2, 10  # for each sample; with noise they make up the whole front
LEAST_EHVI = 1e-300


def fantasize(
    posteriors: Sequence[Posterior], points: Array, rng: np.random.Generator, fallbacks: Fallbacks
) -> tuple[Sequence[Posterior], Array]:
    """The posteriors that know drawn values at `points`, and those warped values (fantasies, outputs, m)."""
    if len(points) == 0:
        return posteriors, np.empty((1, len(posteriors), 0))
    count = NOISY_FANTASIES if any(each.noisy for each in posteriors) else FANTASIES
    half = rng.standard_normal((len(posteriors), count // 2, len(points)))
    pairs = [
        each.condition(points, RESOLUTION, np.concatenate([normals, -normals]), fallbacks)
        for each, normals in zip(posteriors, half, strict=True)
    ]
    return [each for each, _ in pairs], np.stack([values for _, values in pairs], axis=1)


class ConstrainedEhvi:
    """`warps` are those of all the outputs, and `fantasies` the values that `fantasize` returns."""

    def __init__(
        self,
        warps: Sequence[Warp],
        fantasies: Array,
        scalars: Scalars,
        spec: AcquisitionSpec,
        rng: np.random.Generator,
    ) -> None:
        self.warps = warps[: scalars.objectives]
        self.limits = scalars.limits()
        boxes = [undominated(self._joined(spec.front, values), spec.reference, rng) for values in fantasies]
        self.improvements = [Improvement(each, self.warps, spec.units) for each in boxes]

    def _joined(self, front: Array, fantasy: Array) -> Array:
        """The front with those designs of a fantasy (outputs, m) that turn out feasible."""
        if fantasy.size == 0:
            return front
        feasible = np.ones(fantasy.shape[1], bool)
        for o, low, high in self.limits:
            feasible &= (low <= fantasy[o]) & (fantasy[o] <= high)
        joined = np.array([warp.inverse(fantasy[k, feasible]) for k, warp in enumerate(self.warps)]).T
        front = np.concatenate([front, joined])
        return front[non_dominated(front)]

    def __call__(self, candidates: Sequence[Belief]) -> Array:
        """log EHVI (n,)."""
        objectives = candidates[: len(self.warps)]
        means = np.stack([at.means for at in objectives], 1)
        sds = np.sqrt([at.variance for at in objectives])
        expected = np.array([over(mean, sds) for over, mean in zip(self.improvements, means, strict=True)])
        logs = np.log(expected + LEAST_EHVI)
        for o, low, high in self.limits:
            logs += log_within(candidates[o].means, candidates[o].variance, low, high)
        return log_mean(logs)
