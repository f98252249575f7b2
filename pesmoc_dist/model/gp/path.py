"""Functions drawn from the kernel's prior, as sums of random waves."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import special

from pesmoc_dist.numerics import Array
from pesmoc_dist.numerics.compiled import compiled

FEATURES = 256
TAIL_POWER = 5
SPECTRA = 16

Single = NDArray[np.float32]
# cos(2πt) on [-½, ½] as a polynomial in t², to single precision.
_COSINE = tuple(
    np.float32(c)
    for c in np.polynomial.Chebyshev.interpolate(lambda s: np.cos(2 * np.pi * np.sqrt(s)), 6, [0, 0.25])
    .convert(kind=np.polynomial.Polynomial)
    .coef
)


@cache
def _spectra(dim: int) -> tuple[Array, Array]:
    """Radii of frequencies, in turns, and each one's share of the variance; both (SPECTRA, FEATURES).

    Matérn 5/2 frequencies are Student-t with 5 degrees of freedom. What the data leave uncertain lies far
    in that tail, so the tail is oversampled, and weighted down to match.
    """
    levels = (np.arange(FEATURES * SPECTRA).reshape(FEATURES, SPECTRA).T + 0.5) / (FEATURES * SPECTRA)
    inside = special.betaincinv(2.5, dim / 2, levels**TAIL_POWER)
    shares = levels ** (TAIL_POWER - 1)
    return np.sqrt(5 * (1 - inside) / inside) / (2 * np.pi), shares / shares.sum(1, keepdims=True)


@compiled
def _waves(columns: Array, frequencies: Single, phases: Single, heights: Single) -> Array:
    """Σ height cos(2π (frequency · x + phase)) at points (d, n), each with its own `heights` (n, waves)."""
    out = np.empty(columns.shape[1])
    turns = np.empty_like(phases)
    c = _COSINE
    for i in range(len(out)):
        for f in range(len(turns)):
            turns[f] = phases[f]
        for k in range(len(columns)):
            x, row = np.float32(columns[k, i]), frequencies[k]
            for f in range(len(turns)):
                turns[f] += x * row[f]
        total = np.float32(0.0)
        for f in range(len(turns)):
            t = turns[f] - np.rint(turns[f])
            s = t * t
            total += heights[i, f] * (
                c[0] + s * (c[1] + s * (c[2] + s * (c[3] + s * (c[4] + s * (c[5] + s * c[6])))))
            )
        out[i] = total
    return out


def prior_path(
    dim: int, rng: np.random.Generator, terms: int = 0, drift: float = 0.0
) -> Callable[[Array], Array]:
    """From columns (d + terms, n) to values (n,), with the covariance M(s) (1 + drift φᵀφ').

    φ is the columns' last `terms` rows. Each wave's height is a random linear function of it.
    """
    spectrum = rng.integers(SPECTRA)
    radii, shares = (table[spectrum] for table in _spectra(dim))
    directions = rng.standard_normal((dim, FEATURES))
    frequencies = (directions * (radii / np.sqrt((directions**2).sum(0)))).astype(np.float32)
    heights = np.sqrt(2 * shares * rng.standard_exponential(FEATURES)).astype(np.float32)
    phases = rng.random(FEATURES, np.float32)
    slopes = np.float32(np.sqrt(drift)) * heights * rng.standard_normal((terms, FEATURES), np.float32)

    def values(columns: Array) -> Array:
        local_heights = columns[dim:].T.astype(np.float32) @ slopes
        local_heights += heights
        return _waves(columns[:dim], frequencies, phases, local_heights)

    return values
