"""The marginal likelihood of one output, compiled, because a chain evaluates it thousands of times."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pesmoc_dist.model import hyper
from pesmoc_dist.model.compiled import Array, compiled
from pesmoc_dist.model.hyper import Target
from pesmoc_dist.model.kernel import correlation, embed
from pesmoc_dist.model.warp import bent, log_slope


class Factor(NamedTuple):
    """The last Cholesky factor and what it was made from. Moves of the mean or the warp reuse it."""

    settings: Array
    upper: Array

    @classmethod
    def blank(cls, target: Target) -> Factor:
        n, dim = target.x.shape
        return cls(np.zeros(2 * dim + 1), np.zeros((n, n)))


@compiled
def _cholesky(matrix: Array, nugget: float, upper: Array) -> None:
    """UᵀU = matrix + nugget I, with NaN on failure. At these sizes it beats a call to LAPACK."""
    n = len(matrix)
    for i in range(n):
        start = i - i % 4  # whole vectors are faster; what lands below the diagonal is never read
        row, source = upper[i, start:], matrix[i, start:]
        for j in range(len(row)):
            row[j] = source[j]
        for k in range(0, start, 4):
            a, b, c, d = upper[k, i], upper[k + 1, i], upper[k + 2, i], upper[k + 3, i]
            p, q, r, s = upper[k, start:], upper[k + 1, start:], upper[k + 2, start:], upper[k + 3, start:]
            for j in range(len(row)):
                row[j] -= a * p[j] + b * q[j] + c * r[j] + d * s[j]
        for k in range(start, i):
            a, p = upper[k, i], upper[k, start:]
            for j in range(len(row)):
                row[j] -= a * p[j]
        upper[i, i] += nugget
        scale = 1.0 / math.sqrt(upper[i, i]) if upper[i, i] > 0 else math.nan
        for j in range(len(row)):
            row[j] *= scale


@compiled
def _refresh(factor: Factor, settings: Array, x: Array) -> None:
    stale = False
    for k in range(len(settings)):
        stale |= settings[k] != factor.settings[k]
        factor.settings[k] = settings[k]
    if stale:
        dim = x.shape[1]
        columns = embed(x, settings[:dim], settings[dim:-1])
        _cholesky(correlation(columns, columns), settings[-1], factor.upper)


@compiled
def _misfit_and_log_det(upper: Array, z: Array) -> tuple[float, float]:
    """zᵀR⁻¹z and log |R|, for R = UᵀU; z is overwritten."""
    misfit, log_det = 0.0, 0.0
    for i in range(len(z)):
        solved, rest, row = z[i] / upper[i, i], z[i + 1 :], upper[i, i + 1 :]
        for j in range(len(rest)):
            rest[j] -= solved * row[j]
        misfit += solved * solved
        log_det += 2.0 * math.log(upper[i, i])
    return misfit, log_det


@compiled
def log_likelihood(theta: Array, target: Target, factor: Factor) -> tuple[float, float]:
    """log p(unit | θ), with the Jacobian of the warp and of standardising; and the log amplitude."""
    _refresh(factor, hyper.kernel_settings(theta, target), target.x)
    bend = hyper.output_bend(theta, target)
    z = bent(target.unit, bend)
    centre, sd = hyper.spread(z)
    for i in range(len(z)):
        z[i] = (z[i] - centre) / sd - theta[hyper.MEAN]
    misfit, log_det = _misfit_and_log_det(factor.upper, z)
    amplitude = hyper.log_amplitude(theta, target, misfit)
    gaussian = -0.5 * (misfit / math.exp(amplitude) + log_det + len(z) * (amplitude + math.log(2 * math.pi)))
    return gaussian + log_slope(target.unit, bend) - len(z) * math.log(sd), amplitude


@compiled
def log_posterior(theta: Array, context: tuple[Target, Factor]) -> float:
    """Up to a constant; -inf where the matrix cannot be factorised."""
    likelihood, amplitude = log_likelihood(theta, context[0], context[1])
    total = likelihood + hyper.log_prior(theta, context[0], amplitude)
    return total if math.isfinite(total) else -math.inf
