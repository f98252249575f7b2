"""The table of predictions that `pesmoc predict` prints and that the logged model returns."""

from __future__ import annotations

import copy
import logging
import threading
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pesmoc_dist.analysis.predictions import encode_table, predictions
from pesmoc_dist.analysis.questions import Analysis
from pesmoc_dist.history.evaluations import History
from pesmoc_dist.model.ensemble import Ensemble
from pesmoc_dist.problem import Problem
from pesmoc_dist.problem.columns import RELIABILITY


def _columns_needing(problem: Problem, functions: Collection[str]) -> list[str]:
    """The predicted columns that cannot be worked out without these formulas' functions."""
    outputs = [
        o.name for o in problem.outputs if o.formula and any(f.name in functions for f in o.formula.functions)
    ]
    needing = {*outputs, *(f"{name}_sd" for name in outputs), "p_feasible", RELIABILITY} if outputs else ()
    return [column for column in problem.predicted_columns if column in needing]


class Surrogate:
    """The models of one history, fitted on first use. Threads take turns."""

    def __init__(self, history: History, lacking: Collection[str] = ()) -> None:
        """`lacking` are the formulas whose functions are not at hand. What needs them is left empty."""
        self.problem, self._history = history.problem, history
        self.empty = _columns_needing(self.problem, lacking)
        self._space = copy.copy(self.problem.space)
        self._space.rules = [rule for rule in self._space.rules if not (lacking and rule.calls_function)]
        self._ensemble: Ensemble | None = None
        self._lock = threading.Lock()

    def table(self, designs: Sequence[tuple[object, Mapping[str, Any]]], source: object) -> pd.DataFrame:
        """Each design and its predictions. A warning names a design by `source` and its label."""
        points = pd.DataFrame([each for _, each in designs], columns=list(self._space.names), dtype=object)
        with self._lock:
            predicted = self._predict(points)
            objections = [(label, why) for label, each in designs if (why := self._space.objection(each))]
        if objections:
            logging.getLogger("pesmoc_dist").warning(
                "%s, row %s: %s. Predictions outside the space are less sure (%d of %d rows).",
                *(source, *objections[0], len(objections), len(designs)),
            )
        predicted[self.empty] = np.nan
        return points.join(predicted.drop(columns=points.columns, errors="ignore"))

    def _predict(self, points: pd.DataFrame) -> pd.DataFrame:
        if self._ensemble is None:
            self._ensemble = Analysis(self.problem).consult(self._history, lambda fitted: fitted)
        ensemble, x = self._ensemble, encode_table(self.problem.space, points)[0]
        return ensemble.retrying(lambda: predictions(ensemble, x))
