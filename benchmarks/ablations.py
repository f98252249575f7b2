"""Parts of the method switched off, to measure what each contributes. Each holds arguments of `Search`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pesmoc_dist.acquisition.pesmoc.gain import ParetoGain
from pesmoc_dist.model.data import TrainingData
from pesmoc_dist.model.gp.fitting import GaussianProcesses
from pesmoc_dist.model.interface import Belief, Fit
from pesmoc_dist.model.observations import UNBENT
from pesmoc_dist.numerics import Array
from pesmoc_dist.numerics.normal import log_within
from pesmoc_dist.search.policy import STRATEGIES

Ablation = dict[str, Any]


def _changed(data: TrainingData, **changes: Any) -> TrainingData:
    series = [[each._replace(data=replace(each.data, **changes)) for each in some] for some in data.series]
    return replace(data, series=series)


class Unwarped(GaussianProcesses):
    """Neither outputs nor inputs are bent. The trend, too, is then straight."""

    def fit(self, data: TrainingData, *rest: Any) -> Fit:  # type: ignore[override]
        return super().fit(_changed(data, bend_range=UNBENT, ordered=np.zeros(data.space.dim, bool)), *rest)


class Plain(GaussianProcesses):
    """The kernel has only its smooth part."""

    def fit(self, data: TrainingData, *rest: Any) -> Fit:  # type: ignore[override]
        return super().fit(_changed(data, plain=True), *rest)


class GainByRule(ParetoGain):
    """A rule takes the place of EP. Tasks still share its gains by the variance that they explain."""

    def __call__(self, candidates: Sequence[Belief]) -> Array:
        """Each objective counts alike, and a limit by how much it is in doubt: 4 p (1 - p)."""
        k, doubts = self.scalars.objectives, np.zeros((len(candidates), len(candidates[0].variance)))
        doubts[:k] = [(at.variance > 1e-9) / 2 for at in candidates[:k]]
        for o, low, high in self.scalars.limits():
            holds = np.exp(log_within(candidates[o].means, candidates[o].variance, low, high)[0])
            doubts[o] += 4 * holds * (1 - holds)
        return doubts


def _auto(**changes: Any) -> Ablation:
    return {"strategy": replace(STRATEGIES["auto"], **changes)}


NO_WARPS: Ablation = {"model": Unwarped}
NO_TREND_OR_RIPPLES: Ablation = {"model": Plain}
NO_ENTROPY_SEARCH = _auto(gain=GainByRule)
GAIN_ALONE = _auto(learns_with_ehvi=False)
NO_CONFIRMING = _auto(learns="always")
