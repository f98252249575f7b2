"""One sample's scores of candidates: the hypervolume at stake, and each output's information gain."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pesmoc_dist.acquisition.boxes import undominated
from pesmoc_dist.acquisition.evidence import Aim
from pesmoc_dist.acquisition.factors import Scalars
from pesmoc_dist.acquisition.gain import RESOLUTION, FeasibilityGain, ParetoCondition, ParetoGain
from pesmoc_dist.acquisition.improvement import Improvement
from pesmoc_dist.acquisition.normal import log_within
from pesmoc_dist.acquisition.pareto import non_dominated
from pesmoc_dist.model.compiled import Array
from pesmoc_dist.model.posterior import Located, Posterior

# Draws of the unsure designs' values, for each sample. With noise they make up the whole front.
DRAWS, NOISY_DRAWS = 2, 10
# Where no improvement is in sight, this much a unit of sd leads to what is feasible and little known.
FAINT_HOPE = 1e-12
LEAST_GAIN = 1e-6
GAIN_POWER = 0.25
# A design is half novel where the model's variance is this many times the noise's. Being large, it makes
# novelty follow the variance under real noise, and level off only where the noise is slight.
HALF_NOVEL = 300.0


class Scores(NamedTuple):
    log_stake: Array  # (n,) constrained expected hypervolume improvement, weighed by the aim's patience
    gains: Array  # (outputs, n) in nats
    safety: Array  # (n,) see `success.Safety`


def log_merit(gains: Array, with_stake: bool) -> Array:
    """How the gains (tasks, n) count, in logs.

    Gain and stake both shrink with the chance that a design is on the front. Their plain product would
    count that chance twice and shun long shots, so beside a stake each task keeps its share of the gain,
    but the total is flattened.
    """
    gains = np.maximum(gains, LEAST_GAIN)
    return np.log(gains) + ((GAIN_POWER - 1.0) * np.log(gains.sum(0)) if with_stake else 0.0)


def log_novelty(posteriors: Sequence[Posterior], located: Sequence[Located]) -> Array:
    """Novelty is near 1 where a reading would be news, and near 0 where it would mostly be noise."""
    variances = np.array([at.variance for at in located])
    noises = np.array([[gp.noise if gp.noisy else 0.0] for gp in posteriors])
    return np.asarray(np.log((variances / (variances + HALF_NOVEL * noises)).mean(0)))


def _believe(gp: Posterior, points: Array, fallbacks: Counter[str]) -> Posterior:
    """Narrow the variances as results at `points` will, and leave the mean alone."""
    if len(points) == 0:
        return gp
    return gp.given(points, gp.noise + RESOLUTION, np.zeros((1, len(points))), fallbacks)[0]


def _imagine(
    posteriors: Sequence[Posterior], aim: Aim, rng: np.random.Generator, fallbacks: Counter[str]
) -> tuple[Sequence[Posterior], Array]:
    """The unsure designs' warped values (draws, outputs, m), and the posteriors that know them."""
    if len(aim.unsure) == 0 or not aim.stake:
        return posteriors, np.empty((1, len(posteriors), 0))
    draws = NOISY_DRAWS if any(gp.noisy for gp in posteriors) else DRAWS
    half = rng.standard_normal((len(posteriors), draws // 2, len(aim.unsure)))
    pairs = [
        gp.given(aim.unsure, RESOLUTION, np.concatenate([surprises, -surprises]), fallbacks)
        for gp, surprises in zip(posteriors, half, strict=True)
    ]
    return [gp for gp, _ in pairs], np.stack([values for _, values in pairs], axis=1)


class Scorer:
    def __init__(
        self,
        posteriors: Sequence[Posterior],
        scalars: Scalars,
        condition: ParetoCondition | None,
        aim: Aim,
        rng: np.random.Generator,
        fallbacks: Counter[str],
    ) -> None:
        """`condition` is None for a sample without a feasible point."""
        self.objectives, self.limits = scalars.objectives, scalars.limits()
        self.patience = aim.patience
        self.believed = [_believe(*each, fallbacks) for each in zip(posteriors, aim.pending, strict=True)]
        self.posteriors, imagined = _imagine(self.believed, aim, rng, fallbacks)
        self.improvements = [self._improvement(aim, values, rng) for values in imagined if aim.stake]
        self.gain: ParetoGain | FeasibilityGain | None = None
        if aim.gains:
            self.gain = ParetoGain(condition, self.believed) if condition else FeasibilityGain(scalars)

    def _improvement(self, aim: Aim, imagined: Array, rng: np.random.Generator) -> Improvement:
        warps = [gp.warp for gp in self.posteriors[: self.objectives]]
        front = aim.front
        if imagined.size:
            feasible = np.ones(imagined.shape[1], bool)
            for o, low, high in self.limits:
                feasible &= (low <= imagined[o]) & (imagined[o] <= high)
            joined = np.array([warp.inverse(imagined[k, feasible]) for k, warp in enumerate(warps)]).T
            front = np.concatenate([front, joined])
            front = front[non_dominated(front)]
        return Improvement(undominated(front, aim.reference, rng), warps, aim.units)

    def __call__(self, points: Array, safety: Array) -> Scores:
        located = [gp.at(points) for gp in self.posteriors]
        gains = np.empty((0, len(points)))
        log_stake = self._log_stake(located) if self.improvements else np.zeros(len(points))
        if self.gain or self.patience:
            believed = [gp.narrowed_to(at) for gp, at in zip(self.believed, located, strict=True)]
            gains = self.gain(believed) if self.gain else gains
            log_stake = log_stake + self.patience * log_novelty(self.believed, believed)
        return Scores(log_stake, gains, safety)

    def _log_stake(self, located: Sequence[Located]) -> Array:
        objectives = located[: self.objectives]
        means, sds = np.stack([at.means for at in objectives], 1), np.sqrt([at.variance for at in objectives])
        expected = np.array([over(mean, sds) for over, mean in zip(self.improvements, means, strict=True)])
        logs = np.log(expected + FAINT_HOPE * sds.sum(0))
        for o, low, high in self.limits:
            logs += log_within(located[o].means, located[o].variance, low, high)
        return log_mean(logs)


def log_mean(logs: Array) -> Array:
    """The log of the mean, over the first axis, of numbers given by their logs."""
    if len(logs) == 1:
        return np.asarray(logs[0])
    top = logs.max(0)
    return np.asarray(top + np.log(np.exp(logs - top).mean(0)))
