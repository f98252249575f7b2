"""Whether an output is noisy, so that the front must give its readings up for estimates.

The cliffs, steps and ripples of an exact simulator pass for noise with a GP. So where the user has declared
none and no repeat has shown any, the models' word needs the backing of designs that lie close together.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pesmoc_dist.history.readings import FINE
from pesmoc_dist.model.encoded import EncodedHistory
from pesmoc_dist.model.interface import RESOLUTION, Posterior
from pesmoc_dist.model.observations import PAIRS, Observations
from pesmoc_dist.numerics import Mask

FEWEST_READINGS, MORE_PER_INPUT = 20, 3
NOISY_SAMPLES = 0.9  # the share that must find noise
LEAST_SHARE = 0.03  # of the readings' sd, in the noise's
CLOSE = 0.25  # a distance on the unit cube
AGREEING = 0.1  # sd of a difference. Noise leaves 8% of pairs this near, and half of ten once in 1,700 times.


class NoiseView(NamedTuple):
    """One sample's, of one output."""

    share: float = 0.0  # the noise's sd, over that of the readings; 0 if it finds none
    agreeing: int = 0  # of the closest pairs of designs, those that agree far better than this noise allows

    @classmethod
    def of(cls, posterior: Posterior, data: Observations) -> NoiseView:
        if not posterior.noisy:
            return cls()
        warped, sd = posterior.warp.forward(data.y), np.sqrt(posterior.noise)
        pairs, levels, near = warped[data.closest_pairs], np.unique(warped), AGREEING * np.sqrt(2) * sd
        # Noisy readings tie too: if they are counts or flags, and at a floor or a ceiling.
        telling = (np.diff(levels) < near).any() & ~np.isin(pairs, levels[[0, -1]]).all(1)
        return cls(sd / max(warped.std(), RESOLUTION), int((telling & (np.ptp(pairs, axis=1) < near)).sum()))


class Noise(NamedTuple):
    """By measured output."""

    found: Mask
    suspected: Mask  # where the models find it, but roughness would look the same


def _could_tell(data: Observations) -> bool:
    """With fewer readings than a quadratic has terms, even interactions of the inputs pass for noise."""
    dim, (one, other) = data.x.shape[1], data.x[data.closest_pairs.T]
    close = (np.linalg.norm(one - other, axis=1) <= CLOSE).sum()
    return bool(len(data.y) >= FEWEST_READINGS + (dim + 1) * (dim + 2) // 2 and 2 * close >= PAIRS)


def _beside(encoded: EncodedHistory, outputs: Mask) -> Mask:
    """All that share a task with one of these."""
    fine = [each for each in encoded.measurements if each.source is FINE]
    tasks = {each.task for each in fine if outputs[each.output]}
    return np.isin(range(len(outputs)), [each.output for each in fine if each.task in tasks])


def judge_noise(
    encoded: EncodedHistory, outputs: Sequence[Observations], views: Sequence[Sequence[NoiseView]]
) -> Noise:
    """`views` are by sample, and then by measured output."""
    shares, agreeing = np.moveaxis(np.array(views, float), 2, 0)
    votes = (shares > 0).mean(0)
    known = np.array([bool(data.largest_sd) or data.noise_chance == 1 for data in outputs])
    seeded = (votes > 0.5) & [data.random for data in outputs]
    # Repeats that differ would have made the noise known, so any others show that there is none.
    repeated = {name for d in encoded.designs for name, own in d.readings[FINE].items() if len(own) > 1}
    unrefuted = np.array([output.name not in repeated for output in encoded.problem.measured])
    enough = [len(data.y) >= FEWEST_READINGS + MORE_PER_INPUT * data.x.shape[1] for data in outputs]
    large = unrefuted & enough & (np.median(shares, axis=0) >= LEAST_SHARE) & (votes > 0.5)
    # Where one output of a task is noisy, a majority will do for the others.
    claimed = large & _beside(encoded, known | large & (votes >= NOISY_SAMPLES))
    # Models that take one output's jumps for noise are likely to do so with the task's others.
    jumpy = claimed & (2 * np.median(agreeing, axis=0) >= PAIRS)
    believed = claimed & ~_beside(encoded, jumpy)
    found = (
        known
        | seeded
        | [bool(each and _could_tell(data)) for each, data in zip(believed, outputs, strict=True)]
    )
    return Noise(found, large & ~found)
