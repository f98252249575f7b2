"""The marginal likelihood of one output, compiled, because a chain evaluates it thousands of times.

The blocks of a long history count as independent, so that the cost grows only in proportion to its length.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pesmoc_dist.model.gp import hyper
from pesmoc_dist.model.gp.hyper import Target
from pesmoc_dist.model.gp.kernel import embed, kernel_in_place
from pesmoc_dist.model.warp import bent, log_slope
from pesmoc_dist.numerics import Array, Mask
from pesmoc_dist.numerics.compiled import compiled


class Factor(NamedTuple):
    """The last Cholesky factor and what it was made from. Moves of the mean or the warp reuse it.

    A matrix (n, m) holds the upper triangle of each block in that block's rows; the largest block has m.
    """

    settings: Array  # see `hyper.kernel_settings`
    columns: Array  # (d, n) the embedded inputs
    squares: Array  # (n, m) their squared distances
    trend: Array  # (n, m) the trend's covariance
    upper: Array  # (n, m)
    nuggets: Array  # (n,)

    @classmethod
    def blank(cls, target: Target) -> Factor:
        (n, dim), largest = target.x.shape, np.diff(target.blocks).max()
        squares, trend, upper = np.zeros((3, n, largest))
        return cls(np.zeros(2 * dim + hyper.SCALARS), np.zeros((dim, n)), squares, trend, upper, np.zeros(n))


@compiled
def _cholesky(
    squares: Array, trend: Array, nuggets: Array, shape: tuple[float, float, float], upper: Array
) -> None:
    """UᵀU = kernel + diag(nuggets) for one block, with NaN on failure. At these sizes it beats LAPACK."""
    n = len(squares)
    for i in range(n):
        start = i - i % 4  # whole vectors are faster; what lands below the diagonal is never read
        row, source, more = upper[i, start:n], squares[i, start:n], trend[i, start:n]
        for j in range(len(row)):
            row[j] = max(source[j], 0.0)  # updates can round a distance of 0 to a little less
        kernel_in_place(row, more, *shape)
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
    """In a block's squared distances, replace one embedded input's part."""
    for i in range(len(new)):
        start = i - i % 4
        row, olds, news, was, now = squares[i, start:], old[start:], new[start:], old[i], new[i]
        for j in range(len(news)):
            row[j] += (now - news[j]) ** 2 - (was - olds[j]) ** 2


@compiled
def _refresh_distances(factor: Factor, settings: Array, changed: Mask, target: Target) -> None:
    """Most moves change one input, and then the distances are updated rather than summed again."""
    x, dim, blocks = target.x, target.x.shape[1], target.blocks
    inputs = np.flatnonzero(changed[:dim] | changed[dim : 2 * dim])
    if len(inputs) == dim:
        factor.squares.fill(0.0)
        factor.columns.fill(0.0)
    for k in inputs:
        length, bend = settings[k : k + 1], settings[dim + k : dim + k + 1]
        old, new = factor.columns[k], embed(x[:, k : k + 1].copy(), length, bend, np.empty((3, 0)))[0]
        for first, end in zip(blocks[:-1], blocks[1:]):  # noqa: B905 (Numba has no `strict`)
            _swap_input(factor.squares[first:end], old[first:end], new[first:end])
        for i in range(len(new)):
            old[i] = new[i]


@compiled
def _refresh_trend(factor: Factor, settings: Array, target: Target) -> None:
    dim, blocks, trend = target.x.shape[1], target.blocks, hyper.trend_sds(settings, target)
    for first, end in zip(blocks[:-1], blocks[1:]):  # noqa: B905
        features = embed(target.x[first:end], settings[:dim], settings[dim : 2 * dim], trend)[dim:]
        products = features.T @ features
        for i in range(len(products)):
            for j in range(len(products)):
                factor.trend[first + i, j] = products[i, j]


@compiled
def _refresh(factor: Factor, theta: Array, target: Target) -> None:
    settings = hyper.kernel_settings(theta, target)
    nuggets, shape = hyper.nuggets(theta, settings, target), hyper.kernel_shape(settings)
    dim, blocks, changed = target.x.shape[1], target.blocks, settings != factor.settings
    if not (changed.any() or (nuggets != factor.nuggets).any()):
        return
    _refresh_distances(factor, settings, changed, target)
    if target.trend_units.size and changed[dim : 2 * dim + hyper.TRENDS].any():
        _refresh_trend(factor, settings, target)
    for i in range(len(settings)):
        factor.settings[i] = settings[i]
    for i in range(len(nuggets)):
        factor.nuggets[i] = nuggets[i]
    for first, end in zip(blocks[:-1], blocks[1:]):  # noqa: B905
        rows = slice(first, end)
        _cholesky(factor.squares[rows], factor.trend[rows], nuggets[rows], shape, factor.upper[rows])


@compiled
def _misfit_and_log_det(upper: Array, z: Array) -> tuple[float, float]:
    """zᵀR⁻¹z and log |R|, for a block R = UᵀU; z is overwritten."""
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
    _refresh(factor, theta, target)
    bend = hyper.output_bend(theta, target)
    z = bent(target.unit, bend)
    centre, sd = hyper.spread(z)
    for i in range(len(z)):
        z[i] = (z[i] - centre) / sd - theta[hyper.MEAN]
    misfit, log_det = 0.0, 0.0
    for first, end in zip(target.blocks[:-1], target.blocks[1:]):  # noqa: B905
        of_block = _misfit_and_log_det(factor.upper[first:end], z[first:end])
        misfit, log_det = misfit + of_block[0], log_det + of_block[1]
    amplitude = hyper.log_amplitude(theta, target, misfit)
    gaussian = -0.5 * (misfit / math.exp(amplitude) + log_det + len(z) * (amplitude + math.log(2 * math.pi)))
    return gaussian + log_slope(target.unit, bend) - len(z) * math.log(sd), amplitude


@compiled
def log_posterior(theta: Array, context: tuple[Target, Factor]) -> float:
    """Up to a constant; -inf where the matrix cannot be factorised."""
    likelihood, amplitude = log_likelihood(theta, context[0], context[1])
    total = likelihood + hyper.log_prior(theta, context[0], amplitude)
    return total if math.isfinite(total) else -math.inf
