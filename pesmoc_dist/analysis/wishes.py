"""What the user asks of a design beyond the config's limits, such as `mass <= 4`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pesmoc_dist.numerics import Array
from pesmoc_dist.problem import Problem

UNDEFINED = 1e3  # the shortfall of a wish that has no value at a design
SLIGHTEST = 1e-12  # that of a strict comparison whose sides are equal


class Wishes:
    """Comparisons in the language of `require`, over parameters, outputs and formulas."""

    def __init__(self, problem: Problem, texts: Sequence[str] = ()) -> None:
        self.problem = problem
        self.conditions = {text: problem.condition(text, key="--where") for text in texts}

    def __bool__(self) -> bool:
        return bool(self.conditions)

    def shortfall(self, columns: Any, outputs: Mapping[str, Array]) -> Array:
        """(n,): 0 where all hold, else the sum of their relative misses. Outputs are in the user's units."""
        total = np.zeros(columns.count)
        for condition in self.conditions.values():
            miss = np.nan_to_num(condition.shortfall(columns, outputs), nan=UNDEFINED)
            total += np.where(condition(columns, outputs) == 1, 0.0, np.maximum(miss, SLIGHTEST))
        return total

    def guarded_shortfall(
        self, columns: Any, medians: Mapping[str, Array], margins: Mapping[str, Array]
    ) -> Array:
        """The worst `shortfall` when any one output is off by its margin, either way."""
        parts = dict.fromkeys(part for condition in self.conditions.values() for part in condition.parts)
        shifted = [
            {**medians, name: medians[name] + side * margins[name]} for name in parts for side in (-1, 1)
        ]
        return np.max([self.shortfall(columns, outputs) for outputs in [medians, *shifted]], axis=0)

    def broken(self, params: Mapping[str, Any], values: Mapping[str, float]) -> list[str]:
        """The wishes that one design does not meet."""
        columns = self.problem.space.table_of([params])
        outputs = {output.name: np.array([values[output.name]]) for output in self.problem.measured}
        return [text for text, condition in self.conditions.items() if condition(columns, outputs)[0] != 1]
