"""Constrained expected hypervolume improvement by sampling, for formulas of outputs.

Such a formula is not Gaussian, and it depends on the other objectives and constraints that share its parts.
So the measured outputs are drawn, and everything is worked out on each draw:

    EHVI(x) = mean_s [ HV(front ∪ {f(x, z_s)}) - HV(front) ] · 1[c(x, z_s) within the limits]
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pesmoc_dist.acquisition.ehvi.boxes import Boxes
from pesmoc_dist.acquisition.score import AcquisitionSpec
from pesmoc_dist.model.interface import Belief
from pesmoc_dist.model.outputs import OutputModels, stratified_normals
from pesmoc_dist.numerics import Array, Indices
from pesmoc_dist.numerics.compiled import compiled
from pesmoc_dist.numerics.normal import log_mean, log_within

DRAWS = 40  # for each sample, shared among its fantasies
SOFTNESS = 0.2  # of a limit's edge, in sd, so that the score has no steps
# A few draws miss rare improvements altogether. This share of the linearised closed form still ranks those.
LINEARISED_SHARE = 0.02


@compiled
def _improvements(levels: Array, corners: Indices, weights: Array, values: Array) -> Array:
    """The volume that each of the points `values` (n, K) adds to a front, given as its `Boxes`."""
    out = np.zeros(len(values))
    for i in range(len(values)):
        for b in range(len(weights)):
            volume = weights[b]
            for k in range(len(levels)):
                lower, upper = corners[b, 0, k], corners[b, 1, k]
                start = values[i, k] if lower == 0 else max(values[i, k], levels[k, lower - 1])
                volume *= max(levels[k, upper - 1] - start, 0.0)
                if volume == 0.0:
                    break
            out[i] += volume
    return out


class SampledEhvi:
    def __init__(
        self, models: OutputModels, boxes: Sequence[Boxes], spec: AcquisitionSpec, rng: np.random.Generator
    ) -> None:
        """`boxes` tile what each fantasy's front leaves undominated."""
        self.models, self.boxes, self.volume = models, boxes, float(np.prod(spec.units))
        normals = stratified_normals(len(models.posteriors), DRAWS // len(boxes) * len(boxes), rng)
        self.normals = normals.reshape(len(models.posteriors), len(boxes), -1, 1)
        data = models.data
        shared = {data.positions[p] for formula in data.formulas.values() for p in formula.parts}
        self.drawn = {*range(data.objectives), *shared, *data.formulas}  # the other limits have a closed form

    def __call__(
        self, points: Array, measured: Sequence[Belief], marginals: Sequence[Belief], linearised: Array
    ) -> Array:
        """log EHVI (n,), given the log EHVI of the `linearised` formulas."""
        models, n = self.models, len(points)
        means, sds = np.array([at.means for at in measured]), np.sqrt([at.variance for at in measured])
        values = models.values(points, means[:, :, None] + sds[:, None, None] * self.normals)
        objectives = np.stack([models.warps[k].inverse(values[k]) for k in range(models.data.objectives)], -1)
        volumes = [
            _improvements(*boxes, draws.reshape(-1, draws.shape[-1]))
            for boxes, draws in zip(self.boxes, objectives, strict=True)
        ]
        logs = np.log(np.reshape(volumes, values.shape[1:]) / self.volume + np.finfo(float).tiny)
        for o, low, high in models.constraints:
            at = marginals[o]
            if o in self.drawn:
                soft = log_within(values[o].reshape(-1, n), SOFTNESS**2 * at.variance, low, high)
                logs += soft.reshape(logs.shape)
            else:
                logs += log_within(at.means, at.variance, low, high)[:, None]
        sampled = log_mean(logs.reshape(-1, n))
        return np.asarray(np.logaddexp(sampled, linearised + np.log(LINEARISED_SHARE)))
