"""The good candidates of past searches, from which the next one starts."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from pesmoc_dist.numerics import Array
from pesmoc_dist.numerics.moves import row_keys

SHORTLIST = 30
CELLS = 25  # along an input; a shortlist holds one point of a cell


@dataclass
class Shortlist:
    latest: Array
    in_batch: dict[bool, Array] = field(default_factory=dict)  # by whether the move was to learn
    searches: int = 0  # in this batch
    runners_up: list[Array] = field(default_factory=list)  # of the last search, which may run beside its best

    def keep(self, best_first: Array, *, learning: bool) -> None:
        cells: dict[bytes, int] = {}
        for i, key in enumerate(row_keys(np.round(best_first * CELLS))):
            cells.setdefault(key, i)
        self.in_batch[learning] = best_first[list(cells.values())[: 2 * SHORTLIST]]
        self.latest, self.searches = self.in_batch[learning][:SHORTLIST], self.searches + 1
