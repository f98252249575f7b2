"""One sample's GPs, kept up to date as the data grow."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from pesmoc_dist.acquisition.inputs import FIRST_COARSE_KEY, TrainingData
from pesmoc_dist.model.gp.chain import Chain
from pesmoc_dist.model.gp.linking import Fidelity, Links, fit_levels
from pesmoc_dist.model.gp.posterior import Posterior
from pesmoc_dist.model.observations import Observations
from pesmoc_dist.numerics import Array

CHAINS, PATHS, SCORES, LINKS, FORMULAS = range(5)  # a sample's streams of random numbers
COARSE_GROWTH = 1.15  # coarse results are many, so their chains move only when the data have grown this much


def _hardly_grown(before: Observations, now: Observations) -> bool:
    return not before.flat and len(before.y) < len(now.y) < COARSE_GROWTH * len(before.y)


class Fits:
    """A fit first only looks ahead. Unless it is committed, the next one starts where this one did."""

    def __init__(self) -> None:
        self.chains: dict[int, Chain] = {}  # by the keys of `TrainingData.series`
        self.links: dict[int, Links] = {}  # by measured output
        self._committed_chains: dict[int, Chain] = {}
        self._committed_links: dict[int, Links] = {}

    def fit(
        self,
        data: TrainingData,
        starts: dict[int, Array],
        rng_for: Callable[..., np.random.Generator],
        fallbacks: Counter[str],
    ) -> list[Posterior]:
        """The GP of each measured output."""
        for key, series in data.series.items():
            chain = self._committed_chains.get(key)
            if chain is not None and chain.data.same_as(series):
                self.chains[key] = chain
            elif chain is not None and key >= FIRST_COARSE_KEY and _hardly_grown(chain.data, series):
                self.chains[key] = replace(chain, posterior=Posterior.fit(chain.theta, series, fallbacks))
            elif key not in self.chains or not self.chains[key].data.fits_like(series):
                rng = rng_for(CHAINS, key, len(series.y))
                self.chains[key] = Chain.after(chain, starts[key], series, rng, fallbacks)
        gps = [self.chains[p].posterior for p in range(len(data.outputs))]
        for p in sorted({coarse.output for coarse in data.coarse}):
            levels = [
                Fidelity(coarse.measurement, coarse.data, self.chains[coarse.key].posterior)
                for coarse in data.coarse
                if coarse.output == p and coarse.data is not None
            ]
            levels.append(Fidelity(p, data.outputs[p], gps[p]))
            last = self._committed_links.get(p, {})
            gps[p], self.links[p] = fit_levels(levels, last, partial(rng_for, LINKS), fallbacks)
        return gps

    def commit(self) -> None:
        self._committed_chains, self._committed_links = dict(self.chains), dict(self.links)
