"""Where trials fail: a model of labels of 1 (finished) and -1 (failed), for each task that has failed."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np
from scipy.special import log_ndtr

from pesmoc_dist.model.interface import Posterior
from pesmoc_dist.numerics import Array

EXPECTED_TO_RUN = math.log(0.9)  # the least such value of a design that is relied on


def _margin(posterior: Posterior, warped: Array) -> Array:
    """How far labels lie on the side of success."""
    return warped - posterior.warp.forward(np.zeros(1))


class SuccessModel:
    """log of P(success) over what it is at the designs that succeeded, and at most 0.

    It is relative so that failures which strike anywhere alike rule out no design.
    """

    def __init__(self, posteriors: Iterable[Posterior]) -> None:
        self.models = []
        for posterior in posteriors:
            data, mean, variance = posterior.left_out()
            if (succeeded := data.y > 0).any():
                usual = np.median(log_ndtr(_margin(posterior, mean) / np.sqrt(variance))[succeeded])
                self.models.append((posterior, usual))

    def __call__(self, points: Array) -> Array:
        total = np.zeros(len(points))
        for posterior, usual in self.models:
            at = posterior.at(points)
            sds = _margin(posterior, at.means[0]) / np.sqrt(at.variance + posterior.noise)
            total += np.minimum(log_ndtr(sds) - usual, 0.0)
        return total
