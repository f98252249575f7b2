"""How well each coarse task agrees with the fine one, for the report."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.stats import spearmanr

from pesmoc_dist.history.readings import FINE
from pesmoc_dist.model.ensemble import Ensemble
from pesmoc_dist.numerics import Array

FEWEST_PAIRS = 4  # for any verdict
USEFUL_ERROR_RATIO = 0.6
# An easy output is predicted well with no help, so close agreement counts too.
CLOSE_AGREEMENT = 0.9


@dataclass(frozen=True)
class Agreement:
    """Of one output of one coarse task. Values are in the user's units."""

    task: str
    output: str
    coarse: Array  # at the designs that have both
    fine: Array
    error_ratio: float  # the models' typical error on left-out fine results with this task, over that without

    @property
    def rank_correlation(self) -> float | None:
        """Spearman's, over the pairs; None if they are too few, or do not vary."""
        if len(self.fine) < FEWEST_PAIRS or np.ptp(self.fine) == 0 or np.ptp(self.coarse) == 0:
            return None
        return float(spearmanr(self.coarse, self.fine).statistic)

    @property
    def of_use(self) -> bool | None:
        """None while there is too little to tell."""
        if len(self.fine) < FEWEST_PAIRS or np.ptp(self.fine) == 0:
            return None
        return self.error_ratio < USEFUL_ERROR_RATIO or abs(self.rank_correlation or 0.0) > CLOSE_AGREEMENT


def agreement(ensemble: Ensemble) -> list[Agreement]:
    encoded, found = ensemble.encoded, []
    for task, p, source in ensemble.data.coarse.values():
        name = encoded.problem.measured[p].name
        both = [d for d in encoded.designs if name in d.values and name in d.values_by.get(source, {})]
        coarse, fine = (np.array([d.values_by[each][name] for d in both]) for each in (source, FINE))
        found.append(Agreement(task, name, coarse, fine, ensemble.error_ratios.get((p, source), np.nan)))
    return found
