"""The default `Model`: a GP for each series, whose hyperparameters a chain keeps up as the data grow."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pesmoc_dist.model.data import Series, TrainingData
from pesmoc_dist.model.gp import gpy
from pesmoc_dist.model.gp.chain import Chain
from pesmoc_dist.model.gp.flags import FlagGp, flag_chain
from pesmoc_dist.model.gp.hyper import Hyperparameters
from pesmoc_dist.model.gp.linking import link_levels
from pesmoc_dist.model.gp.posterior import Gp
from pesmoc_dist.model.interface import Fallbacks, Fit, GpyModel, Memory, Model, RngFor
from pesmoc_dist.model.observations import Observations

CHAINS, LINKS = 0, 3  # among a sample's streams of random numbers
OTHER_CHAINS = 1_000_000  # keeps the random numbers of other sources apart from those of the successes
OTHER_GROWTH = 1.15  # their results are many, so their chains move only when the data have grown this much
COLLAPSED_LENGTH = 0.05
STEADY_LENGTH, STEADY_NOISE = 0.2, 0.03  # the least length scale and noise variance in place of those

Key = tuple[Any, ...]  # of a chain: its kind, and then its output and sources, or its task


class Modelled(NamedTuple):
    data: Observations
    stream: int  # of its chain's random numbers
    growth: float = 1.0  # of the data, below which the chain stays where it is


class Fitted(NamedTuple):
    data: Observations
    chain: Chain
    gp: Gp


def _key(p: int, series: Series) -> Key:
    """A third value ends a flag, and then its chain is no guide."""
    return "flag" if series.data.flag else "output", p, series.source


def _modelled(data: TrainingData) -> dict[Key, Modelled]:
    found: dict[Key, Modelled] = {}
    for p, series in enumerate(data.series):
        found[_key(p, series[-1])] = Modelled(series[-1].data, p)
        for other in series[:-1]:
            found[_key(p, other)] = Modelled(other.data, OTHER_CHAINS + other.number, OTHER_GROWTH)
    for task, labels in data.successes.items():
        found["success", task] = Modelled(labels, len(data.series) + task)
    return found


def _steady(fitted: Fitted, fallbacks: Fallbacks) -> Gp:
    """The GP of a task's successes, or a smoother one if its length scale has collapsed.

    A success right beside a failure is fitted by a tiny length scale. That GP would know nothing between its
    labels, and would let trials into the middle of a failing region.
    """
    if fitted.gp.kernel.lengths.min() >= COLLAPSED_LENGTH:
        return fitted.gp
    found = fitted.chain.hyperparameters
    smoother = found._replace(
        log_lengths=np.maximum(found.log_lengths, np.log(STEADY_LENGTH)),
        input_bends=np.zeros_like(found.input_bends),
        log_noise=max(found.log_noise, np.log(STEADY_NOISE)),
    )
    return Gp.fit(smoother, fitted.data, fallbacks)


class GaussianProcesses(Model):
    """Its `Memory` holds the chains, by their keys."""

    def __init__(self) -> None:
        self._modes: dict[Key, tuple[Observations, Hyperparameters]] = {}
        self._latest: dict[Key, Fitted] = {}

    def starts(
        self, data: TrainingData, memories: Sequence[Memory], fallbacks: Fallbacks
    ) -> dict[Key, Hyperparameters]:
        """Where a new chain begins and a stuck one goes on: at the likeliest chain, or else at GPy's fit."""
        starts = {}
        for key, modelled in _modelled(data).items():
            chains = [Chain.of(memory[key]) for memory in memories if key in memory]
            best = max(chains, key=lambda chain: chain.log_likelihood, default=None)
            starts[key] = best.hyperparameters if best else self._mode(key, modelled.data, fallbacks)
        return starts

    def _mode(self, key: Key, data: Observations, fallbacks: Fallbacks) -> Hyperparameters:
        if data.flag:
            return Hyperparameters.typical(data.x.shape[1])
        if key not in self._modes or not self._modes[key][0].fits_like(data):
            try:
                self._modes[key] = data, gpy.most_probable(data)
            except (ArithmeticError, np.linalg.LinAlgError, ValueError):
                fallbacks["map_fit"] += 1
                self._modes[key] = data, Hyperparameters.typical(data.x.shape[1])
        return self._modes[key][1]

    def fit(
        self,
        data: TrainingData,
        starts: dict[Key, Hyperparameters],
        memory: Memory,
        rng_for: RngFor,
        fallbacks: Fallbacks,
    ) -> Fit:
        last = {key: Chain.of(plain) for key, plain in memory.items()}
        self._latest = {
            key: self._follow(key, modelled, last.get(key), starts[key], rng_for, fallbacks)
            for key, modelled in _modelled(data).items()
        }
        chains = {key: fitted.chain for key, fitted in self._latest.items()}
        fit = Fit([], {t: _steady(self._latest["success", t], fallbacks) for t in data.successes}, {})
        coarse = {each.source for each in data.coarse.values()}
        for p, series in enumerate(data.series):
            levels = [(each, self._latest[_key(p, each)].gp) for each in series]
            links = {key[2:]: chain for key, chain in last.items() if key[:2] == ("link", p)}
            linked = link_levels(levels, links, partial(rng_for, LINKS), fallbacks, coarse)
            fit.outputs.append(linked.gp)
            fit.helps.update({(p, source): each for source, each in linked.helps.items()})
            chains |= {("link", p, *pair): chain for pair, chain in linked.chains.items()}
        return fit._replace(memory={key: chain.plain() for key, chain in chains.items()})

    def _follow(
        self,
        key: Key,
        modelled: Modelled,
        last: Chain | None,
        start: Hyperparameters,
        rng_for: RngFor,
        fallbacks: Fallbacks,
    ) -> Fitted:
        data, count, kept = modelled.data, len(modelled.data.y), self._latest.get(key)
        stays = last and (last.digest == data.digest or last.seen < count < modelled.growth * last.seen)
        if kept and (kept.data.digest == data.digest if stays else kept.data.fits_like(data)):
            return kept
        if last and stays:
            chain = last
        else:
            rng = rng_for(CHAINS, modelled.stream, count)
            chain = flag_chain(last, data, rng) if data.flag else Chain.after(last, start, data, rng)
        return Fitted(data, chain, (FlagGp if data.flag else Gp).fit(chain.hyperparameters, data, fallbacks))

    def to_gpy(self, posteriors: Sequence[Gp]) -> GpyModel:
        """The sample whose hyperparameters lie nearest to the median, on the fine data alone."""
        gps = [gp.alone() for gp in posteriors]
        settings = np.array(
            [[*np.log(gp.kernel.lengths), *gp.kernel.bends, gp.warp.bend, np.log(gp.noise)] for gp in gps]
        )
        return gpy.export(gps[np.abs(settings - np.median(settings, axis=0)).sum(1).argmin()])
