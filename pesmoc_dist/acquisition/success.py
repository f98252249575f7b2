"""Where trials fail: a GP on labels of 1 (finished) and -1 (failed), for each task that has failed."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from pesmoc_dist.acquisition.normal import log_within
from pesmoc_dist.model.compiled import Array
from pesmoc_dist.model.observations import Observations
from pesmoc_dist.model.posterior import Posterior


def _log_success(gp: Posterior, points: Array) -> Array:
    at = gp.at(points)
    return np.asarray(
        log_within(at.means, at.variance + gp.noise, gp.warp.forward(np.zeros(1))[0], math.inf)[0]
    )


class Safety:
    """log of P(success) over what it is at the designs that succeeded, and at most 0.

    It is relative so that failures which strike anywhere alike rule out no design.
    """

    def __init__(self, models: Iterable[tuple[Posterior, Observations]]) -> None:
        self.models = [
            (gp, float(np.median(_log_success(gp, data.x[data.y > 0][:100]))))
            for gp, data in models
            if (data.y > 0).any()
        ]

    def __call__(self, points: Array) -> Array:
        total = np.zeros(len(points))
        for gp, usual in self.models:
            total += np.minimum(_log_success(gp, points) - usual, 0.0)
        return total
