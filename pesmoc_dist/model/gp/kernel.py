"""The Matérn 5/2 kernel on warped inputs, with a length scale per input."""

from __future__ import annotations

import math

import numpy as np

from pesmoc_dist.model.warp import bent
from pesmoc_dist.numerics import Array
from pesmoc_dist.numerics.compiled import compiled, inlined

UNCORRELATED = 40.0  # at this scaled distance the correlation is below 1e-14


@compiled
def embed(points: Array, lengths: Array, bends: Array) -> Array:
    """Points (n, d) of the unit cube as columns (d, n) in which the kernel's length scale is 1."""
    columns = np.empty((points.shape[1], points.shape[0]))
    for k in range(len(columns)):
        warped = bent(points[:, k].copy(), bends[k])
        for i in range(len(warped)):
            columns[k, i] = (warped[i] - 0.5) / lengths[k]
    return columns


@inlined
def _decay(r: float) -> float:
    """exp(-r) to 1e-15, as expm1(-r / 64) doubled six times. Unlike math.exp, this vectorises."""
    t = -r / 64.0
    e = 1 / 720 + t * (1 / 5040 + t * (1 / 40320 + t * (1 / 362880 + t / 3628800)))
    e = t * (1.0 + t * (1 / 2 + t * (1 / 6 + t * (1 / 24 + t * (1 / 120 + t * e)))))
    for _ in range(6):
        e *= 2.0 + e
    return 1.0 + e


@compiled
def matern_in_place(squares: Array) -> None:
    """Turn squared distances s² into (1 + r + r² / 3) exp(-r), with r = √5 s."""
    for i in range(len(squares)):
        r = math.sqrt(5.0 * squares[i])
        r = r if r < UNCORRELATED else UNCORRELATED
        squares[i] = (1.0 + r + r * r / 3.0) * _decay(r)


@compiled
def correlation(left: Array, right: Array) -> Array:
    """The kernel (n, m) between embedded points (d, n) and (d, m)."""
    out = np.zeros((left.shape[1], right.shape[1]))
    for i in range(left.shape[1]):
        row = out[i]
        for k in range(left.shape[0]):
            here, others = left[k, i], right[k]
            for j in range(len(row)):
                row[j] += (here - others[j]) ** 2
    matern_in_place(out.reshape(-1))
    return out
