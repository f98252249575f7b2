"""The candidate pass: a candidate's variances after one visit to each of its own Ω factors."""

from __future__ import annotations

import math

import numpy as np

from pesmoc_dist.acquisition.pesmoc import factors
from pesmoc_dist.acquisition.pesmoc.factors import Scalars
from pesmoc_dist.numerics import Array, Indices
from pesmoc_dist.numerics.compiled import compiled
from pesmoc_dist.numerics.normal import cdf

MOST_FACTORS = 6
CLEAR = 3.72  # this many sd from 0, a difference has the other sign with negligible probability


@compiled
def _most_active(
    scalars: Scalars, mean: Array, variance: Array, cross: Array, star_mean: Array, star_cov: Array
) -> Indices:
    """The x* that one candidate most likely dominates, the likeliest first."""
    least, feasible = math.log(factors.NEGLIGIBLE), 0.0
    for s in range(scalars.objectives, len(scalars.output)):
        feasible += factors.log_inside(scalars, s, mean[scalars.output[s]], variance[scalars.output[s]])
    threats = np.full(star_mean.shape[1], feasible)
    for star in range(len(threats)):
        ties = 0
        for k in range(scalars.objectives):
            if scalars.low[k] < 0:  # an exact objective, where equal values do not prevent domination
                ties += abs(star_mean[k, star] - mean[k]) <= -scalars.low[k]
                if star_mean[k, star] - mean[k] < scalars.low[k] or ties == scalars.objectives:
                    threats[star] = -math.inf
            elif threats[star] > least:
                v = variance[k] + star_cov[k, star, star] - 2 * cross[k, star]
                lead = (star_mean[k, star] - mean[k]) / math.sqrt(v)
                if not (v > 1e3 * factors.COINCIDENT and lead > -CLEAR):
                    threats[star] = -math.inf
                elif lead < CLEAR:
                    threats[star] += math.log(cdf(lead))
    chosen = np.empty(MOST_FACTORS, np.intp)
    for count in range(MOST_FACTORS):
        chosen[count] = threats.argmax()
        if not threats[chosen[count]] > least:
            return chosen[:count]
        threats[chosen[count]] = -math.inf
    return chosen


@compiled
def _visit(scalars: Scalars, slot: int, mean: Array, cov: Array, work: Array) -> None:
    """Match the moments of Ω(x, x*) on the joint of the candidate (index 0) and its x* (index `slot`)."""
    size, log_p = mean.shape[1], 0.0
    for s in range(len(scalars.output)):
        o, difference = scalars.output[s], s < scalars.objectives
        work[s, 0] = mean[o, slot] - mean[o, 0] if difference else mean[o, 0]
        work[s, 1] = cov[o, 0, 0] + (cov[o, slot, slot] - 2 * cov[o, 0, slot] if difference else 0.0)
        work[s, 2] = factors.log_inside(scalars, s, work[s, 0], work[s, 1])
        log_p += work[s, 2]
    weight = factors.omega_weight(log_p)
    for s in range(len(scalars.output)):
        o, difference, m, v = scalars.output[s], s < scalars.objectives, work[s, 0], work[s, 1]
        if v <= factors.COINCIDENT or work[s, 2] > -1e-9:
            continue
        tilted_mean, tilted_variance = factors.tilt(scalars, s, m, v, work[s, 2], weight)
        reach = size if o < scalars.objectives else 1  # a plain constraint matters at the candidate alone
        along = work[s, 3:]
        for i in range(reach):
            along[i] = cov[o, i, slot] - cov[o, i, 0] if difference else cov[o, i, 0]
        if not difference:
            v = max(cov[o, 0, 0], factors.COINCIDENT)  # its difference may just have narrowed this output
        for i in range(reach):
            mean[o, i] += along[i] * (tilted_mean - m) / v
            for j in range(reach):
                cov[o, i, j] -= along[i] * along[j] * (1.0 - tilted_variance / work[s, 1]) / v


@compiled
def conditioned_variances(
    scalars: Scalars, mean: Array, variance: Array, cross: Array, star_mean: Array, star_cov: Array
) -> Array:
    """Variances (n, outputs) after the pass.

    All moments are those after EP: `mean` and `variance` (n, outputs) of the candidates, their covariance
    `cross` (n, K, P) with X*, and `star_mean` (K, P) and `star_cov` (K, P, P) of X*.
    """
    out, outputs, size = variance.copy(), mean.shape[1], MOST_FACTORS + 1
    joint_mean, joint_cov = np.zeros((outputs, size)), np.zeros((outputs, size, size))
    work = np.empty((len(scalars.output), 3 + size))
    for c in range(len(mean)):
        stars = _most_active(scalars, mean[c], variance[c], cross[c], star_mean, star_cov)
        for o in range(outputs):
            joint_mean[o, 0], joint_cov[o, 0, 0] = mean[c, o], variance[c, o]
        for k in range(scalars.objectives):
            for i in range(len(stars)):
                joint_mean[k, i + 1] = star_mean[k, stars[i]]
                joint_cov[k, 0, i + 1] = joint_cov[k, i + 1, 0] = cross[c, k, stars[i]]
                for j in range(len(stars)):
                    joint_cov[k, i + 1, j + 1] = star_cov[k, stars[i], stars[j]]
        for i in range(len(stars)):
            _visit(scalars, i + 1, joint_mean, joint_cov, work)
        for o in range(outputs):
            out[c, o] = joint_cov[o, 0, 0]
    return out
