"""The gains of indirect measurements: a formula's parts, and a coarse task's outputs.

EP says by what share 1 - v'/v the Pareto set narrows an objective or a constraint f at x. A task whose
readings u explain the share R² of f's variance there is narrowed by R² times as much, so its gain is

    -½ log(1 - R² (1 - v'/v))        R² = Σ_u cov(u, f)² / (v (v_u + σ_u²))

For a reading of f itself, this is the paper's ½ log((v + σ²) / (v' + σ²)). A reading can also tell of f
elsewhere, as a part does that decides a worst case nearby. So its gain is at least what EP's sites give it.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pesmoc_dist.acquisition.pesmoc.gain import FeasibilityGain, ParetoGain
from pesmoc_dist.model.interface import Belief
from pesmoc_dist.model.outputs import Linearised, OutputModels
from pesmoc_dist.numerics import Array

LEAST_LEFT = 1e-12  # of a variance, so that rounding gives no infinite gain


class Probe(NamedTuple):
    """A measurement that could be made at n candidates."""

    output: int  # the measured output whose posterior it belongs to
    at: Belief
    variance: Array  # (n,) with its noise
    covariance: Array  # (n,) with that output's fine value


def _gain(share: Array) -> Array:
    """Of losing that share of a variance."""
    return np.asarray(-0.5 * np.log(np.maximum(1.0 - share, LEAST_LEFT)))


def _parts(models: OutputModels, o: int, at: Belief) -> dict[int, tuple[Array, Belief]]:
    """Output `o` as a sum over measured outputs: each one's slope, and its belief."""
    if isinstance(at, Linearised):
        return dict(zip(models.data.formulas[o].parts, zip(at.slopes, at.parts, strict=True), strict=True))
    return {models.data.positions.index(o): (np.ones(1), at)}


def measurement_gains(
    models: OutputModels,
    gain: ParetoGain | FeasibilityGain,
    noise: Array,
    marginals: Sequence[Belief],
    probes: dict[int, Probe],
) -> Array:
    """Gains (measurements, n). `gain` values a direct reading of each output, with `noise` (outputs, 1).

    A task's gain is divided among its readings. A measurement that is not in `probes` tells nothing.
    """
    tasks, direct = models.data.task_measurements, gain(marginals)
    total = np.zeros((tasks.shape[1], direct.shape[1]))
    for o in np.unique(gain.scalars.output).tolist():
        at, parts = marginals[o], _parts(models, o, marginals[o])
        related = {u: probe for u, probe in probes.items() if probe.output in parts}
        explained = np.zeros_like(total)
        for u, probe in related.items():
            explained[u] = (parts[probe.output][0] * probe.covariance) ** 2 / (at.variance * probe.variance)
        narrowing = -np.expm1(-2 * direct[o]) * (at.variance + noise[o]) / at.variance
        by_task = tasks @ explained
        gains = explained * (tasks.T @ (_gain(np.minimum(by_task, 1.0) * narrowing) / (by_task + LEAST_LEFT)))
        if isinstance(gain, ParetoGain):
            anchors = _parts(models, o, gain.anchors[o])
            for u, probe in related.items():
                if probe.at is not at:
                    slopes, anchor = anchors[probe.output]
                    lost = gain.variance_lost(o, probe.at.covariance(anchor) * slopes)
                    gains[u] = np.maximum(gains[u], _gain(lost / probe.variance))
        total += gains
    return total
