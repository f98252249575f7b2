"""One of the M Monte Carlo samples of the models: its fit, and what it predicts of every output.

All its randomness comes from the seed and its index, and the ensemble keeps what it must remember. So it does
not matter in which process a sample lives.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pesmoc_dist.history.readings import Source
from pesmoc_dist.model.data import TrainingData
from pesmoc_dist.model.doubtful import with_doubtful
from pesmoc_dist.model.interface import Belief, Fallbacks, Help, Memory, Model, Posterior
from pesmoc_dist.model.noise import NoiseView
from pesmoc_dist.model.outputs import (
    EXACT_VARIANCE,
    FORMULA_DRAWS,
    ONE_SD_RANKS,
    OutputModels,
    stratified_normals,
)
from pesmoc_dist.model.success import SuccessModel
from pesmoc_dist.numerics import Array, Mask
from pesmoc_dist.numerics.moves import row_keys
from pesmoc_dist.numerics.normal import log_within

WITNESSES = 19  # a new error is the largest of 20 like ones in 5% of cases
SDS_FOR_95 = 1.96
LEAST_SD_SCALE = 0.01
PATHS, SCORES, FORMULAS = 1, 2, 4  # among a sample's streams of random numbers
LOG_IMPOSSIBLE = -1e4  # stands for a probability of 0, which would leave nothing to rank by


class Prediction(NamedTuple):
    """The first axis has length 1, and is the one along which samples are joined."""

    median: Array  # (1, outputs, n); NaN where a formula is undefined
    sd: Array  # (1, outputs, n)
    log_holds: Array  # (1, outputs, n) log P(within its limits); 0 for an output without any
    log_p_success: Array  # (1, n)


def sd_scale(posterior: Posterior) -> float:
    """The factor on its sd with which a 95% interval just holds the readings that lie furthest from the rest.

    The likelihood settles the sd where designs crowd, and a new design is more like those that stand alone.
    This is conformal prediction (Vovk, Gammerman and Shafer, 2005), on left-out readings.
    """
    data, mean, variance = posterior.left_out()
    _, designs, counts = np.unique(row_keys(data.x), return_inverse=True, return_counts=True)
    single = np.flatnonzero(counts[designs] == 1)  # a repeat would be predicted by its twin
    if len(single) < WITNESSES or data.flat or data.flag:
        return 1.0
    errors = np.abs(posterior.warp.forward(data.y) - mean) / np.sqrt(variance)
    witnesses = single[variance[single].argsort()[-WITNESSES:]]
    return max(float(errors[witnesses].max()) / SDS_FOR_95, LEAST_SD_SCALE)


def _formula_band(
    models: OutputModels, o: int, points: Array, located: Sequence[Belief], normals: Array
) -> Array:
    """(3, n): the formula's median and its quantiles one sd to either side, by sampling its parts."""
    parts = [located[p] for p in models.data.formulas[o].parts]
    band = models.sampled(o, points, parts, normals)[ONE_SD_RANKS]
    return np.where(np.isfinite(band).all(0), band, np.nan)


def _as_normal(band: Array, low: float, high: float) -> tuple[Array, Array]:
    """Means (1, n) and variances of the normal that matches a skewed band on the side of the nearer limit."""
    below, median, above = np.nan_to_num(band)
    sd = np.where(high - median < median - low, above - median, median - below)
    return median[None], np.maximum(sd**2, EXACT_VARIANCE)


def predict(
    models: OutputModels, points: Array, scales: Array, normals: Array, log_p_success: Array
) -> Prediction:
    """For each measured output, `scales` has its `sd_scale`, and `normals` a row of FORMULA_DRAWS."""
    data, located = models.data, [each.at(points) for each in models.posteriors]
    # A search along a limit finds the model's errors, so a limit never gets a narrowed sd.
    cautious = np.maximum(scales, 1.0)
    median, sd, holds = np.zeros((3, len(models.warps), len(points)))
    for o, (warp, (low, high)) in enumerate(zip(models.warps, models.limits, strict=True)):
        if o in data.formulas:
            band = _formula_band(models, o, points, located, scales[:, None] * normals)
            if o in data.constrained:
                wider = _formula_band(models, o, points, located, cautious[:, None] * normals)
                holds[o] = log_within(*_as_normal(warp.forward(wider), low, high), low, high)[0]
        else:
            p = data.positions.index(o)
            means, variance = located[p].means, located[p].variance
            band = warp.inverse(means + np.outer([-1, 0, 1], scales[p] * np.sqrt(variance)))
            if o in data.constrained:
                holds[o] = log_within(means, cautious[p] ** 2 * variance, low, high)[0]
        median[o], sd[o] = band[1], (band[2] - band[0]) / 2
    holds[np.isnan(median)] = LOG_IMPOSSIBLE
    return Prediction(median[None], sd[None], holds[None], log_p_success[None])


class Update(NamedTuple):
    """What the ensemble hears of a sample's fit."""

    helps: dict[tuple[int, Source], Help]
    memory: Memory
    noisy: Mask  # (outputs,) whether it finds noise in the output, or in a part of its formula
    noise: list[NoiseView]  # by measured output
    fallbacks: Fallbacks


class Sample:
    def __init__(self, index: int, seed: int) -> None:
        self.index, self.seed = index, seed
        self._model: Model | None = None

    def _rng(self, *keys: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, self.index, *keys])

    def update(
        self, model: type[Model], data: TrainingData, starts: Any, memories: Sequence[Memory]
    ) -> Update:
        self._model, fallbacks = self._model or model(), Counter[str]()
        fit = self._model.fit(data, starts, memories[self.index], self._rng, fallbacks)
        posteriors = [
            with_doubtful(each, *data.doubtful[p], fallbacks) if p in data.doubtful else each
            for p, each in enumerate(fit.outputs)
        ]
        self.data, self.models = data, OutputModels(data, posteriors)
        coarse = {int(data.task_measurements[:, u].argmax()) for u in data.coarse}
        self.log_p_success = SuccessModel(each for t, each in fit.successes.items() if t not in coarse)
        self.coarse_success = {t: SuccessModel([each]) for t, each in fit.successes.items() if t in coarse}
        self.sd_scales = np.array([sd_scale(each) for each in posteriors])
        self.formula_normals = stratified_normals(len(fit.outputs), FORMULA_DRAWS, self._rng(FORMULAS))
        noisy = np.array([each.noisy for each in fit.outputs])
        behind = np.array([noisy[data.measured_for(o)].any() for o in range(len(data.limits))])
        views = [NoiseView.of(*each) for each in zip(fit.outputs, data.outputs, strict=True)]
        return Update(fit.helps, fit.memory, behind, views, fallbacks)

    def predict(self, points: Array) -> Prediction:
        return predict(self.models, points, self.sd_scales, self.formula_normals, self.log_p_success(points))

    def predict_if(self, index: int, points: Array) -> Prediction | None:
        return self.predict(points) if self.index == index else None

    def posteriors(self, among_first: int) -> list[Posterior] | None:
        return self.models.posteriors if self.index < among_first else None
