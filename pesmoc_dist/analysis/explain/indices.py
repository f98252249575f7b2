"""Sobol indices of some functions, from their values at an experiment's trials.

With f at the first trials A, the second ones B, and the copies Aᵢ of A in which input i is redrawn:

    total = mean (f(A) - f(Aᵢ))² / 2V       Jansen's estimator
    first = mean f(B) (f(Aᵢ) - f(A)) / V    Saltelli's

The second needs an input that is independent of the others. For a tied one, it is the correlation between
trials that are neighbours in that input.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.stats import t as student

from pesmoc_dist.analysis.explain.experiment import Experiment
from pesmoc_dist.numerics import Array

ROUNDING = 1e-28  # a variance, of values up to 1
EXTREME = 0.01  # a share of the trials
TOWARDS = 0.35  # the part of a slight error that counts
WHOLLY_TOWARDS = 0.5  # the misfit from which all of it does


class Estimates(NamedTuple):
    """Of one output. The first axis is that of the drawn functions."""

    total: Array  # (draws, inputs)
    first: Array
    sd: Array
    doubt: Array  # the share of its variance by which it differs from the next function
    extreme: Array  # the share that comes from the `EXTREME` trials
    largest: Array  # and from the most extreme one
    undefined: Array  # the share of the trials
    broken: Array  # the share that is beyond its limits


def _mean(values: Array) -> Array:
    """Along the last axis, of those that are numbers."""
    known = np.isfinite(values)
    return np.asarray(np.where(known, values, 0.0).sum(-1) / known.sum(-1))


def _centred(values: Array, blocks: int) -> Array:
    """(draws, rows, n), less each block's mean in the first two rows."""
    split = values.reshape(*values.shape[:2], blocks, -1)
    means = _mean(split[:, :2].swapaxes(1, 2).reshape(len(values), blocks, -1))
    return np.asarray(split - means[:, None, :, None]).reshape(values.shape)


@np.errstate(all="ignore")
def estimate(experiment: Experiment, values: Array, limits: Sequence[float] = (-np.inf, np.inf)) -> Estimates:
    """From some functions' values (draws, trials) at all of `experiment.trials()`."""
    size, end = len(experiment.first), values.shape[1] - len(experiment.loose)
    scale = np.nan_to_num(np.fmax.reduce(np.abs(values), axis=None)) or 1.0  # squares must stay finite
    paired = _centred(values[:, :end].reshape(len(values), -1, size) / scale, experiment.blocks)
    a, b, copies = paired[:, :1], paired[:, 1:2], paired[:, 2:]
    # With the same values above and below the line, a few extreme ones move the ratio least.
    total = _mean((a - copies) ** 2) / _mean(a**2 + copies**2)
    first = 2 * _mean(b * (copies - a)) / _mean(b**2 + copies**2)
    for name, (one, other) in experiment.neighbours.items():
        loose = _centred(values[:, None, end:] / scale, experiment.blocks)[:, 0]
        left = _mean((loose[:, one] - loose[:, other]) ** 2) / _mean(
            loose[:, one] ** 2 + loose[:, other] ** 2
        )
        first[:, list(experiment.redrawn).index(name)] = 1 - left
    both, raw = paired[:, :2].reshape(len(values), -1), values[:, : 2 * size]
    variance, squares = _mean(both**2), np.sort(np.nan_to_num(both**2))
    variance[variance < ROUNDING] = 0.0
    return Estimates(
        total,
        first,
        scale * np.sqrt(variance),
        _mean((both - np.roll(both, 1, axis=0)) ** 2) / (variance + np.roll(variance, 1)),
        squares[:, -max(int(2 * size * EXTREME), 1) :].sum(1) / squares.sum(1),
        squares[:, -1] / squares.sum(1),
        1 - np.isfinite(raw).mean(1),
        ((raw < limits[0]) | (raw > limits[1])).mean(1),
    )


def interval(draws: Array) -> tuple[float, float, float]:
    """The draws' median, and the ends between which one more would lie in 95% of cases."""
    middle, (low, high) = np.median(draws), np.quantile(draws, [0.025, 0.975])
    reach = student.ppf(0.975, len(draws) - 1) * draws.std(ddof=1) * np.sqrt(1 + 1 / len(draws))
    below, above = max(middle - low, reach), max(high - middle, reach)
    return float(middle), float(middle - below), float(middle + above)


def allowing_for(misfit: float, index: float) -> tuple[float, float]:
    """The ends between which an index lies, if the function is wrong by that share of its variance.

    An index is sin² of an angle between the function and a subspace. The error turns the function by
    atan √misfit. A slight one lies only partly towards any one subspace, but a large one may be an input's
    whole effect.
    """
    part = np.interp(misfit, [0.0, WHOLLY_TOWARDS], [TOWARDS, 1.0])
    angle, turn = np.arcsin(np.sqrt(index)), part * np.arctan(np.sqrt(misfit))
    low, high = np.sin(np.clip([angle - turn, angle + turn], 0.0, np.pi / 2)) ** 2
    return float(low), float(high)
