"""Where trials fail: a GP on labels of 1 (finished) and -1 (failed), for each task that has failed."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable

import numpy as np
from scipy.special import log_ndtr

from pesmoc_dist.model.gp import hyper
from pesmoc_dist.model.gp.chain import Chain
from pesmoc_dist.model.gp.posterior import Posterior
from pesmoc_dist.numerics import Array

COLLAPSED_LENGTH = 0.05
STEADY_LENGTH, STEADY_NOISE = 0.2, 0.03  # the least length scale and noise variance in place of those


def _steady(chain: Chain, fallbacks: Counter[str]) -> Posterior:
    """The chain's GP, or a smoother one if its length scale has collapsed.

    A success right beside a failure is fitted by a tiny length scale. That GP would know nothing between its
    labels, and would let trials into the middle of a failing region.
    """
    if chain.posterior.lengths.min() >= COLLAPSED_LENGTH:
        return chain.posterior
    theta, dim = chain.theta.copy(), len(chain.posterior.lengths)
    theta[:dim], theta[dim : 2 * dim] = np.maximum(theta[:dim], np.log(STEADY_LENGTH)), 0.0
    theta[hyper.NOISE] = max(theta[hyper.NOISE], np.log(STEADY_NOISE))
    return Posterior.fit(theta, chain.data, fallbacks)


def _margin(gp: Posterior, warped: Array) -> Array:
    """How far labels lie on the side of success."""
    return warped - gp.warp.forward(np.zeros(1))


def _usual(gp: Posterior) -> float:
    """The typical log P(success) at a design that succeeded, judged without its own label."""
    mean, variance = gp.left_out()
    return float(np.median(log_ndtr(_margin(gp, mean) / np.sqrt(variance))[_margin(gp, gp.targets()) > 0]))


class SuccessModel:
    """log of P(success) over what it is at the designs that succeeded, and at most 0.

    It is relative so that failures which strike anywhere alike rule out no design.
    """

    def __init__(self, chains: Iterable[Chain], fallbacks: Counter[str]) -> None:
        gps = [_steady(chain, fallbacks) for chain in chains if (chain.data.y > 0).any()]
        self.models = [(gp, _usual(gp)) for gp in gps]

    def __call__(self, points: Array) -> Array:
        total = np.zeros(len(points))
        for gp, usual in self.models:
            at = gp.at(points)
            total += np.minimum(
                log_ndtr(_margin(gp, at.means[0]) / np.sqrt(at.variance + gp.noise)) - usual, 0.0
            )
        return total
