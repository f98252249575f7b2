"""One sample's model of every output: a posterior where a task measures it, and else a formula of those.

Where values are drawn, a formula is simply worked out on the draws. Where Gaussians are needed, as in EP, it
is linearised in its warped parts z_p, over the corners s of a box that reaches one sd to either side:

    F(x) ≈ F(x, μ(x)) + Σ_p a_p(x) (z_p(x) - μ_p(x))        a_p = mean_s [ s_p F(x, μ + s σ) ] / σ_p

A formula of parameters alone has no parts, and is therefore exact.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import hadamard
from scipy.special import ndtri

from pesmoc_dist.model.data import OutputFormula, TrainingData
from pesmoc_dist.model.interface import Belief, Posterior
from pesmoc_dist.model.warp import Warp
from pesmoc_dist.numerics import Array

# On a formula's own scale, where its values at the evaluated designs span [0, 1]:
EXACT_VARIANCE = 1e-14
TIE = 4e-6  # values this close are equal, as two designs' stepped prices or a price and its limit may be
UNDEFINED = 1e3  # how far on the bad side a value counts that is not a number
BEST_DRAW = -1.5  # of an objective. A ratio whose denominator is drawn near 0 would outweigh all else.
SCALE_POINTS = 64
FORMULA_DRAWS = 41
ONE_SD_RANKS = [6, 20, 34]  # of that many sorted draws: a normal's mean, and one sd to either side
FARTHEST_DRAW = float(-ndtri(0.5 / FORMULA_DRAWS))  # in sd


class Linearised(NamedTuple):
    """The `Belief` of a formula."""

    means: Array  # (draws, n)
    variance: Array  # (n,)
    slopes: Array  # (parts, n)
    parts: tuple[Belief, ...]

    def covariance(self, other: Linearised) -> Array:
        total = np.zeros((len(self.variance), len(other.variance)))
        for a, here, b, there in zip(self.slopes, self.parts, other.slopes, other.parts, strict=True):
            total += a[:, None] * here.covariance(there) * b
        return total


@cache
def _strata(count: int) -> Array:
    return np.asarray(ndtri((np.arange(count) + 0.5) / count))


@cache
def corners_of(parts: int) -> Array:
    """Signs (parts, corners) of a two-level design in which no part's effect is mixed with that of a pair."""
    half = hadamard(1 << max(parts - 1, 0).bit_length())[:parts]
    return np.hstack([half, -half]).astype(float)


def stratified_normals(rows: int, count: int, rng: np.random.Generator) -> Array:
    """A Latin hypercube (rows, count) of standard normal values."""
    return rng.permuted(np.tile(_strata(count), (rows, 1)), axis=1)


class OutputModels:
    """`posteriors` follow the measured outputs; `warps` and all that is returned follow every output."""

    def __init__(self, data: TrainingData, posteriors: Sequence[Posterior]) -> None:
        self.data, self.posteriors = data, list(posteriors)
        warps = {o: each.warp for o, each in zip(data.positions, posteriors, strict=True)}
        warps |= {o: self._scale(formula) for o, formula in data.formulas.items()}
        self.warps = [warps[o] for o in range(len(warps))]
        self.limits = np.array([warp.forward(row) for warp, row in zip(self.warps, data.limits, strict=True)])
        self.limits[list(data.formulas)] += [-TIE, TIE]
        self.constraints = [(o, *self.limits[o]) for o in data.constrained]  # each with its warped interval

    def _scale(self, formula: OutputFormula) -> Warp:
        points = max(self.data.outputs, key=lambda data: data.x.shape[1]).leading(SCALE_POINTS).x
        values = self.work_out(
            formula, points, [self.posteriors[p].at(points).means[0] for p in formula.parts]
        )
        values = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
        return Warp(float(values.min()), float(np.ptp(values) or np.abs(values).max() or 1.0), 0.0, 0.0, 1.0)

    def work_out(self, formula: OutputFormula, points: Array, parts: Sequence[Array]) -> Array:
        """In the output's own units, from its parts' warped values (..., n); NaN where it is undefined."""
        return formula(
            points, [self.posteriors[p].warp.inverse(z) for p, z in zip(formula.parts, parts, strict=True)]
        )

    def sampled(self, o: int, points: Array, parts: Sequence[Belief], normals: Array) -> Array:
        """Formula `o` (draws, n) in its own units: in rising order, and NaN last.

        `normals` has a row of draws for each measured output.
        """
        formula = self.data.formulas[o]
        draws = [
            at.means + np.outer(normals[p], np.sqrt(at.variance))
            for p, at in zip(formula.parts, parts, strict=True)
        ]
        values = self.work_out(formula, points, draws)
        return np.sort(values, axis=0) if draws else np.broadcast_to(values, (normals.shape[1], len(points)))

    def undefined(self, o: int) -> float:
        """The value that stands for none, on the scale of formula `o`. Real ones may be as large."""
        low, high = self.limits[o]
        return high + UNDEFINED if np.isfinite(high) else low - UNDEFINED if np.isfinite(low) else UNDEFINED

    def on_scale(self, o: int, values: Array) -> Array:
        """Values of formula `o` on its own scale, and always numbers."""
        values = (values - self.warps[o].low) / self.warps[o].span
        return np.where(np.isfinite(values), values, self.undefined(o))

    def scaled(self, o: int, points: Array, parts: Sequence[Array]) -> Array:
        """A draw of formula `o` on that scale. Not for predictions, since an objective's has a bound."""
        values = self.on_scale(o, self.work_out(self.data.formulas[o], points, parts))
        if o < self.data.objectives and parts and self.limits[o, 1] > BEST_DRAW:
            return np.where(values == self.undefined(o), values, np.maximum(values, BEST_DRAW))
        return values

    def values(self, points: Array, measured: Array) -> Array:
        """Every output's warped values (outputs, ..., n), from those of the measured ones."""
        if not self.data.formulas:
            return measured
        values = np.empty((len(self.warps), *measured.shape[1:]))
        values[self.data.positions] = measured
        for o, formula in self.data.formulas.items():
            values[o] = self.scaled(o, points, [measured[p] for p in formula.parts])
        return values

    def linearised(self, o: int, points: Array, parts: Sequence[Belief], draws: int = 1) -> Linearised:
        """Formula `o`, from its parts' beliefs at these points."""
        n = len(points)
        sds = np.sqrt([at.variance for at in parts]).reshape(-1, n)
        corners = corners_of(len(parts))
        probes = [
            np.vstack([at.means, at.means.mean(0) + np.outer(signs, sd)])
            for at, signs, sd in zip(parts, corners, sds, strict=True)
        ]
        values = np.broadcast_to(self.scaled(o, points, probes), (draws + corners.shape[1], n))
        means, around = values[:draws], values[draws:]
        changes = np.clip(corners @ around / len(around), BEST_DRAW, -BEST_DRAW)
        variance = np.maximum((changes**2).sum(0), EXACT_VARIANCE)
        return Linearised(means.copy(), variance, changes / sds, tuple(parts))

    def at(self, points: Array) -> list[Belief]:
        return self.marginals(points, [each.at(points) for each in self.posteriors])

    def marginals(self, points: Array, measured: Sequence[Belief]) -> list[Belief]:
        """Every output as a Gaussian, from the measured outputs' beliefs at these points."""
        located = dict(zip(self.data.positions, measured, strict=True))
        for o, formula in self.data.formulas.items():
            located[o] = self.linearised(
                o, points, [measured[p] for p in formula.parts], len(measured[0].means)
            )
        return [located[o] for o in range(len(self.warps))]
