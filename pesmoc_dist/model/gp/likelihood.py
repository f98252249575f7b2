"""The marginal likelihood of one output, compiled, because a chain evaluates it thousands of times."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pesmoc_dist.model.gp import hyper
from pesmoc_dist.model.gp.hyper import Target
from pesmoc_dist.model.gp.kernel import embed, matern_in_place
from pesmoc_dist.model.warp import bent, log_slope
from pesmoc_dist.numerics import Array
from pesmoc_dist.numerics.compiled import compiled


class Factor(NamedTuple):
    """The last Cholesky factor and what it was made from. Moves of the mean or the warp reuse it."""

    settings: Array  # see `hyper.kernel_settings`
    columns: Array  # (d, n) the embedded inputs
    squares: Array  # (n, n) their squared distances, in the upper triangle
    upper: Array  # (n, n)

    @classmethod
    def blank(cls, target: Target) -> Factor:
        n, dim = target.x.shape
        return cls(np.zeros(2 * dim + 2), np.zeros((dim, n)), np.zeros((n, n)), np.zeros((n, n)))


@compiled
def _cholesky(squares: Array, nuggets: Array, upper: Array) -> None:
    """UᵀU = kernel(squares) + diag(nuggets), with NaN on failure. At these sizes it beats LAPACK."""
    n = len(squares)
    for i in range(n):
        start = i - i % 4  # whole vectors are faster; what lands below the diagonal is never read
        row, source = upper[i, start:], squares[i, start:]
        for j in range(len(row)):
            row[j] = max(source[j], 0.0)  # updates can round a distance of 0 to a little less
        matern_in_place(row)
        for k in range(0, start, 4):
            a, b, c, d = upper[k, i], upper[k + 1, i], upper[k + 2, i], upper[k + 3, i]
            p, q, r, s = upper[k, start:], upper[k + 1, start:], upper[k + 2, start:], upper[k + 3, start:]
            for j in range(len(row)):
                row[j] -= a * p[j] + b * q[j] + c * r[j] + d * s[j]
        for k in range(start, i):
            a, p = upper[k, i], upper[k, start:]
            for j in range(len(row)):
                row[j] -= a * p[j]
        upper[i, i] += nuggets[i]
        scale = 1.0 / math.sqrt(upper[i, i]) if upper[i, i] > 0 else math.nan
        for j in range(len(row)):
            row[j] *= scale


@compiled
def _swap_input(squares: Array, old: Array, new: Array) -> None:
    """In the upper triangle of the squared distances, replace one embedded input's part."""
    for i in range(len(new)):
        start = i - i % 4
        row, olds, news, was, now = squares[i, start:], old[start:], new[start:], old[i], new[i]
        for j in range(len(row)):
            row[j] += (now - news[j]) ** 2 - (was - olds[j]) ** 2


@compiled
def _refresh(factor: Factor, settings: Array, target: Target) -> None:
    """Most moves change one input, and then the distances are updated rather than summed again."""
    x, dim, changed = target.x, target.x.shape[1], settings != factor.settings
    inputs = np.flatnonzero(changed[:dim] | changed[dim : 2 * dim])
    if len(inputs) == dim:
        factor.squares.fill(0.0)
        factor.columns.fill(0.0)
    for k in inputs:
        column = embed(x[:, k : k + 1].copy(), settings[k : k + 1], settings[dim + k : dim + k + 1])[0]
        _swap_input(factor.squares, factor.columns[k], column)
        for i in range(len(column)):
            factor.columns[k, i] = column[i]
    if changed.any():
        for i in range(len(settings)):
            factor.settings[i] = settings[i]
        _cholesky(factor.squares, hyper.nuggets(settings, target), factor.upper)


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
    _refresh(factor, hyper.kernel_settings(theta, target), target)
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
