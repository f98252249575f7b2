"""How far another source can be trusted: learning the link to it, for one Monte Carlo sample.

Each level draws ρ from its regression posterior, and moves a chain over δ's hyperparameters. It then links to
one coarser level or to none, with odds that follow how well each choice predicts its own left-out results.
A sample that links to none has exactly the GP that it would have had without other sources.

One or two results cannot tell any of that, and nor can equal ones. Such a level takes the config's word that
a coarse task approximates it, and δ comes from a prior.

Nor can any number of results tell that a related study is right where none of them lies. If it is exact so
far, a learnt δ is 0 everywhere. So some samples take that prior's δ in its place, and keep looking elsewhere.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from pesmoc_dist.history.readings import Source
from pesmoc_dist.history.related import is_related
from pesmoc_dist.model.data import Series
from pesmoc_dist.model.gp.chain import Chain
from pesmoc_dist.model.gp.hyper import NOISY, SMOOTH, Hyperparameters
from pesmoc_dist.model.gp.joint import JointGp
from pesmoc_dist.model.gp.posterior import Gp
from pesmoc_dist.model.interface import NUMERICAL_FAILURES, Fallbacks, Help, RngFor
from pesmoc_dist.model.observations import FEWEST_DESIGNS, UNBENT, Observations
from pesmoc_dist.model.warp import Warp
from pesmoc_dist.numerics import Array

ASSUMED_DISCREPANCY = 0.5  # δ's sd until it is learnt, as a share of the coarser level's
DOUBTING = 0.2  # the share of samples that keep that δ for a related study
PIVOT_PRIOR = (-1.0, 2.0)  # of the log of the pivot in `_assumed_link`, in the coarser level's sds
SLOPE_PRIOR = (0.8, 0.7)  # mean and sd of ρ, once both levels have the same spread
# The sd of the log of one error over another that is as large on average. Evidence for a link only counts
# beyond one such standard error, also because ρ was fitted to the very results that are then left out.
LOG_ERROR_SD = 1.6
SLIGHT_ERROR = 1e-6  # as a share of the output's range; smaller errors count alike


class Linked(NamedTuple):
    gp: Gp  # of the finest level
    chains: dict[tuple[Source, Source], Chain]  # δ's, by finer and coarser level
    helps: dict[Source, Help]  # to the finest level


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


def _error_ratio(joint: Gp) -> float:
    def log_errors(gp: Gp) -> Array:
        data, mean, _ = gp.left_out()
        return np.log(np.abs(gp.warp.inverse(mean) - data.y) + SLIGHT_ERROR * data.span)

    return float(np.exp(np.mean(log_errors(joint) - log_errors(joint.alone()))))


def _correlation(source: Gp, data: Observations) -> float:
    """On the source's warped scale, so that no single wild design decides it."""
    means = source.at(data.x).means[0]
    targets = _matched_warp(source.warp, means, data.y).forward(data.y)
    return float(np.corrcoef(means, targets)[0, 1]) if np.ptp(means) > 0 and np.ptp(targets) > 0 else 0.0


def _link(
    coarser: JointGp,
    finer: Series,
    alone: Gp,
    last: Chain | None,
    rng: np.random.Generator,
    fallbacks: Fallbacks,
    *,
    doubting: bool,
) -> tuple[JointGp, Chain, float]:
    """The joint GP, δ's chain, whose digest is that of the finer level's data, and the `_error_ratio`."""
    data = alone.data
    means = coarser.at(data.x).means[0]
    warp = _matched_warp(coarser.warp, means, data.y)
    targets, variances = warp.forward(data.y), (np.sqrt(data.variances) / (warp.span * warp.scale)) ** 2

    def residuals(slope: float) -> Observations:
        y = targets - slope * means
        return replace(
            data, y=y, variances=variances, bend_range=UNBENT, flat_span=SLIGHT_ERROR, least_sd=0.0
        )

    start = Hyperparameters.typical(data.x.shape[1]) if last is None else last.hyperparameters
    slope = _draw_slope(Gp.fit(start, residuals(1.0), fallbacks).whiten, means, targets, rng)
    if last is None or last.digest != finer.data.digest:  # a coarse result hardly moves δ's posterior
        last = Chain.after(last, start, residuals(slope), rng)._replace(digest=finer.data.digest)
    delta = Gp.fit(last.hyperparameters, residuals(slope), fallbacks)
    refined = partial(coarser.refined, finer.source, alone, warp=warp, slope=slope, fallbacks=fallbacks)
    ratio = _error_ratio(joint := refined(discrepancy=delta))
    if doubting:
        wide = replace(residuals(slope), least_sd=ASSUMED_DISCREPANCY * coarser.targets().std())
        joint = refined(discrepancy=Gp.fit(_typical_but_as_rough(delta), wide, fallbacks))
    return joint, last, ratio


def _typical_but_as_rough(gp: Gp) -> Hyperparameters:
    typical = Hyperparameters.typical(gp.data.x.shape[1])
    return typical._replace(log_noise=np.log(gp.noise), texture=NOISY if gp.noisy else SMOOTH)


def _assumed_link(
    coarser: JointGp, finer: Series, alone: Gp, rng: np.random.Generator, fallbacks: Fallbacks
) -> JointGp:
    """With ρ = 1. The levels may differ by a factor or by an offset, so each sample draws its own mix.

    δ alone would not do: at the small end of an output that spans decades, the warp makes it tiny.
    """
    data = alone.data
    means = coarser.at(data.x).means[0]
    predicted = coarser.warp.inverse(means)
    pivot = coarser.data.y.std() * rng.lognormal(*PIVOT_PRIOR)  # 0 makes it a factor, and infinity an offset
    stretch = float((np.abs(data.y).mean() + pivot) / (np.abs(predicted).mean() + pivot))
    low = float(data.y.mean() + stretch * (coarser.warp.low - predicted.mean()))
    warp = replace(coarser.warp, low=low, span=stretch * coarser.warp.span)
    misses = warp.forward(data.y) - means
    size = np.hypot(ASSUMED_DISCREPANCY, 1.0 - min(stretch, 1.0 / stretch)) * coarser.targets().std()
    residuals = replace(
        data,
        y=np.full(len(misses), misses.mean()),  # so that its GP takes the size from `flat_span`
        variances=data.variances / (warp.span * warp.scale) ** 2,
        flat_span=float(np.hypot(size, np.ptp(misses))),
        least_sd=0.0,
    )
    delta = Gp.fit(_typical_but_as_rough(alone), residuals, fallbacks)
    return coarser.refined(finer.source, alone, warp=warp, slope=1.0, discrepancy=delta, fallbacks=fallbacks)


def link_levels(
    levels: Sequence[tuple[Series, Gp]],
    last: Mapping[tuple[Source, Source], Chain],
    rng_for: RngFor,
    fallbacks: Fallbacks,
    approximating: Collection[Source] = (),
) -> Linked:
    """`levels` come coarsest first, each with its GP alone. A level's choice stands until it gets data.

    The `approximating` sources are coarse tasks, and not other studies.
    """
    chains: dict[tuple[Source, Source], Chain] = {}
    coarser_levels: list[tuple[int, JointGp]] = []
    for finer, alone in levels:
        count, gp, ratios = len(finer.data.y), alone, dict[Source, float]()
        if len(levels) == 1 or finer.data.designs < FEWEST_DESIGNS or finer.data.flat:
            if coarser_levels and (coarser := coarser_levels[-1][1]).source in approximating:
                gp = _assumed_link(coarser, finer, alone, rng_for(finer.number, count), fallbacks)
            continue
        options, log_odds = [JointGp.of(alone, finer.source)], [0.0]
        for number, coarser in coarser_levels:
            pair, rng = (finer.source, coarser.source), rng_for(finer.number, number, count)
            doubting = (
                is_related(coarser.source) and rng_for(finer.number, number, count, 1).random() < DOUBTING
            )
            try:
                joint, chains[pair], ratios[coarser.source] = _link(
                    coarser, finer, alone, last.get(pair), rng, fallbacks, doubting=doubting
                )
            except NUMERICAL_FAILURES:
                fallbacks["link"] += 1
                ratios[coarser.source] = 1.0
                continue
            options.append(joint)
            log_odds.append(-count * np.log(ratios[coarser.source]) - LOG_ERROR_SD * np.sqrt(count))
        chosen = rng_for(finer.number, count).choice(len(options), p=softmax(log_odds))
        coarser_levels.append((finer.number, options[chosen]))
        gp = options[chosen] if chosen else alone
    helps = {
        source: Help(ratios[source], _correlation(own, alone.data), float(gp.seen_from(source) is not None))
        for each, own in levels
        if (source := each.source) in ratios
    }
    return Linked(gp, chains, helps)
