"""Readings of trials that failed, which count only where the sound ones bear them out.

A solver that gives up often prints numbers all the same. So these never shape the hyperparameters.
Each is put to the posterior in turn, the best predicted first, and is taken in if it is no surprise. That way
an honest output is followed into a failing region, while a jump at the region's edge keeps all beyond it out.
"""

from __future__ import annotations

import numpy as np

from pesmoc_dist.model.interface import Fallbacks, Posterior
from pesmoc_dist.model.observations import FEWEST_DESIGNS
from pesmoc_dist.numerics import Array

MOST_NOISE_SDS = 3.0
MOST_MODEL_SDS = 9.0  # just beyond its data, a smooth model's errors have far heavier tails than noise
MOST_SPREADS = 0.5  # of the sound readings' sd. Far from those, any value lies within a few sd of the model.


def with_doubtful(posterior: Posterior, x: Array, y: Array, fallbacks: Fallbacks) -> Posterior:
    """The posterior after those of the readings `y` at `x` that it bears out."""
    sound = posterior.left_out().data
    if sound.designs < FEWEST_DESIGNS or sound.flag:
        return posterior
    belief, widest = posterior.at(x), MOST_SPREADS * posterior.warp.forward(sound.y).std()
    misses = posterior.warp.forward(y) - belief.means[0]
    covariance = belief.covariance(belief) + posterior.noise * np.eye(len(y))
    taken, normals, left = [], [], list(range(len(y)))
    while left:
        row = left.pop(int(covariance.diagonal()[left].argmin()))
        sd = np.sqrt(max(covariance[row, row], posterior.noise))
        of_model = max(covariance[row, row] - posterior.noise, 0.0)
        leeway = np.sqrt(MOST_NOISE_SDS**2 * posterior.noise + MOST_MODEL_SDS**2 * of_model)
        if abs(misses[row]) <= min(leeway, widest):
            taken.append(row)
            normals.append(misses[row] / sd)
            column = covariance[row] / sd  # one step of a Cholesky factorisation
            misses, covariance = misses - column * normals[-1], covariance - np.outer(column, column)
    return (
        posterior.condition(x[taken], posterior.noise, np.array([normals]), fallbacks)[0]
        if taken
        else posterior
    )
