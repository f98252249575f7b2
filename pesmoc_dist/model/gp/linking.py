"""How far a coarse model can be trusted: learning the link to it, for one Monte Carlo sample.

Each level draws ρ from its regression posterior, and moves a chain over δ's hyperparameters. It then links to
one coarser level or to none, with odds that follow how well each choice predicts its own left-out results.
A sample that links to none has exactly the GP that it would have had without a coarse model.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from pesmoc_dist.model.gp import hyper
from pesmoc_dist.model.gp.chain import Chain
from pesmoc_dist.model.gp.joint import JointPosterior
from pesmoc_dist.model.gp.posterior import MOST_POINTS, Posterior
from pesmoc_dist.model.observations import Observations
from pesmoc_dist.model.warp import Warp
from pesmoc_dist.numerics import Array

FEWEST_POINTS = 3  # of either level, for a link
SLOPE_PRIOR = (0.8, 0.7)  # mean and sd of ρ, once both levels have the same spread
# The sd of the log of one error over another that is as large on average. Evidence for a link only counts
# beyond one such standard error, also because ρ was fitted to the very results that are then left out.
LOG_ERROR_SD = 1.6
SLIGHT_ERROR = 1e-6  # as a share of the output's range; smaller errors count alike


class Fidelity(NamedTuple):
    level: int  # the caller's number for it
    data: Observations
    alone: Posterior  # its GP on that data only


class Link(NamedTuple):
    """Between a level and a coarser one."""

    data: Observations  # the finer level's, when the chain last moved
    chain: Chain  # δ's
    error_ratio: float  # the typical leave-one-out error with the link, over that without


Links = dict[tuple[int, int], Link]  # by finer and coarser level


def _matched_warp(coarse: Warp, means: Array, y: Array) -> Warp:
    """The coarse level's warp, moved and stretched so that it serves the finer level's values `y`.

    The weights are the warp's slopes, so that an output that spans decades is matched at its small end too.
    """
    predicted = coarse.inverse(means)
    widths = coarse.inverse(means + 1e-3) - coarse.inverse(means - 1e-3)
    weights = (widths.min() / widths) ** 2
    centres = [np.average(values, weights=weights) for values in (predicted, y)]
    spreads = [
        weights @ (values - centre) ** 2 for values, centre in zip((predicted, y), centres, strict=True)
    ]
    stretch = float(np.sqrt(spreads[1] / spreads[0])) if min(spreads) > 0 else 1.0
    low = float(centres[1] + stretch * (coarse.low - centres[0]))
    return replace(coarse, low=low, span=stretch * coarse.span)


def _draw_slope(whiten: Array, means: Array, targets: Array, rng: np.random.Generator) -> float:
    """ρ of targets = constant + ρ means + δ, where `whiten` makes δ's values independent."""
    constant = whiten.sum(1) / np.linalg.norm(whiten.sum(1))
    x, y = (v - constant * (constant @ v) for v in (whiten @ means, whiten @ targets))
    if x @ x == 0:
        return SLOPE_PRIOR[0]
    estimate, freedom = x @ y / (x @ x), len(y) - 2
    variance = np.sum((y - estimate * x) ** 2) / (x @ x) / rng.chisquare(freedom)
    shrink = variance / (variance + SLOPE_PRIOR[1] ** 2)
    mean = estimate + shrink * (SLOPE_PRIOR[0] - estimate)
    return float(mean + np.sqrt(shrink) * SLOPE_PRIOR[1] * rng.standard_normal())


def _log_errors(gp: Posterior, data: Observations) -> Array:
    return np.log(np.abs(gp.warp.inverse(gp.left_out()[0]) - data.y) + SLIGHT_ERROR * data.span)


def _link(
    coarser: JointPosterior,
    finer: Fidelity,
    last: Link | None,
    rng: np.random.Generator,
    fallbacks: Counter[str],
) -> tuple[JointPosterior, Link]:
    data = finer.data.leading(MOST_POINTS)
    means = coarser.at(data.x).means[0]
    warp = _matched_warp(coarser.warp, means, data.y)
    targets = warp.forward(data.y)

    def residuals(slope: float) -> Observations:
        noise = data.noise and data.noise / (warp.span * warp.scale)
        y = targets - slope * means
        return replace(data, y=y, noise=noise, bend_range=(0.0, 0.0), flat_span=SLIGHT_ERROR)

    theta = hyper.typical(data.x.shape[1]) if last is None else last.chain.theta
    slope = _draw_slope(Posterior.fit(theta, residuals(1.0), fallbacks).whiten, means, targets, rng)
    if last is not None and last.data.same_as(finer.data):  # a coarse result hardly moves δ's posterior
        chain, discrepancy = last.chain, Posterior.fit(theta, residuals(slope), fallbacks)
    else:
        chain = Chain.after(last.chain if last else None, theta, residuals(slope), rng, fallbacks)
        discrepancy = chain.posterior
    joint = coarser.refined(
        finer.level,
        data,
        warp=warp,
        slope=slope,
        discrepancy=discrepancy,
        alone=finer.alone,
        fallbacks=fallbacks,
    )
    error_ratio = np.exp(np.mean(_log_errors(joint, data) - _log_errors(finer.alone, data)))
    return joint, Link(finer.data, chain, float(error_ratio))


def fit_levels(
    fidelities: Sequence[Fidelity],
    last: Links,
    rng_for: Callable[..., np.random.Generator],
    fallbacks: Counter[str],
) -> tuple[Posterior, Links]:
    """The GP of the last of `fidelities`, which come coarsest first; and every link that was weighed.

    `rng_for` gives the generator for some whole numbers, so that a choice stands until its level gets data.
    """
    links: Links = {}
    coarser_levels: list[JointPosterior] = []
    for finer in fidelities:
        count = len(finer.data.y)
        if count < FEWEST_POINTS or finer.data.flat:
            chosen = None
            continue
        options, log_odds = [JointPosterior.of(finer.alone, finer.data, finer.level)], [0.0]
        for coarser in coarser_levels:
            pair = finer.level, coarser.level
            joint, links[pair] = _link(coarser, finer, last.get(pair), rng_for(*pair, count), fallbacks)
            options.append(joint)
            log_odds.append(-count * np.log(links[pair].error_ratio) - LOG_ERROR_SD * np.sqrt(count))
        chosen = options[rng_for(finer.level, count).choice(len(options), p=softmax(log_odds))]
        coarser_levels.append(chosen)
    return chosen if chosen and len(chosen.levels) > 1 else fidelities[-1].alone, links
