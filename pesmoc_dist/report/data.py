"""What the sections of the report draw on. Anything slow is worked out once, when first needed."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pesmoc_dist.history.evaluations import DesignKey, History
from pesmoc_dist.history.stand_ins import StandIn, stand_ins
from pesmoc_dist.journal.verification import standings
from pesmoc_dist.journal.view import RunView
from pesmoc_dist.numerics import Array
from pesmoc_dist.problem import Problem
from pesmoc_dist.problem.wording import counted
from pesmoc_dist.report.designs import Row, predicted_rows, simulated_rows
from pesmoc_dist.report.plotting import thinned

if TYPE_CHECKING:
    from pesmoc_dist.analysis.explain.explanation import Explanation
    from pesmoc_dist.analysis.questions import Analysis, Diagnostics
    from pesmoc_dist.report.robustness import Robustness

MOST_DESIGNS = 5000  # that a page holds
MOST_VALUES = 150_000  # of those designs together


@dataclass(frozen=True)
class ModelResults:
    """What the model had to say; or, in `absent`, why it had nothing."""

    analysis: Analysis | None = None  # with its models fitted
    recommended: pd.DataFrame | None = None
    diagnostics: Diagnostics | None = None
    absent: str = ""


@dataclass
class ReportData:
    """A run, its evaluated front and its model."""

    run: RunView
    front: pd.DataFrame
    model: ModelResults
    live: bool = False  # whether the run is still going on

    @property
    def problem(self) -> Problem:
        return self.run.problem

    @property
    def history(self) -> History:
        return self.run.history

    def heading(self, name: str) -> str:
        """The name of a parameter or an output, with its unit."""
        unit = self.problem.unit(name)
        return f"{name} ({unit})" if unit else name

    @cached_property
    def hypervolume(self) -> tuple[float, dict[str, float]]:
        """The evaluated front's, and the run's reference point in the user's units."""
        return self.run.hypervolume()

    @cached_property
    def stand_ins(self) -> list[StandIn]:
        return stand_ins(self.history)

    @cached_property
    def simulated(self) -> list[Row]:
        """Every design with a finished evaluation."""
        return simulated_rows(self.history, self.front, self.stand_ins)

    @cached_property
    def best(self) -> list[Row]:
        """The front's designs, without those that rest on a stand-in."""
        return [row for row in self.simulated if row.kind in ("front", "doubtful")]

    @cached_property
    def predicted(self) -> list[Row]:
        recommended = self.model.recommended
        return [] if recommended is None else predicted_rows(self.problem, recommended)

    @cached_property
    def shown(self) -> list[Row]:
        """The simulated designs that the page holds: the front and a spread of the others, if not all."""
        width = len(self.problem.space.names) + len(self.problem.outputs)
        most = min(MOST_DESIGNS, MOST_VALUES // width)
        if len(self.simulated) <= most:
            return self.simulated
        front = thinned([row for row in self.simulated if row.on_front], most // 2)
        return [*front, *thinned([row for row in self.simulated if not row.on_front], most - len(front))]

    @property
    def estimated(self) -> bool:
        """Whether the designs' values are the models' estimates, and not their readings."""
        return self.problem.robust or self.history.estimates is not None

    @cached_property
    def robustness(self) -> Robustness | None:
        """None without the model, or with neither cases nor scatter."""
        conditions, analysis = self.problem.conditions, self.model.analysis
        if analysis is None or not self.shown or not (conditions.cases or conditions.deviating):
            return None
        from pesmoc_dist.report.robustness import examine

        return examine(self, analysis)

    @cached_property
    def explanation(self) -> Explanation | None:
        """None without the model."""
        analysis = self.model.analysis
        return None if analysis is None else analysis.explain(self.history, brief=True)

    @cached_property
    def verdicts(self) -> dict[DesignKey, list[str]]:
        """What `pesmoc verify` has found, by design."""
        found: dict[DesignKey, list[str]] = {}
        for standing in standings(self.run):
            each = standing.verification
            found.setdefault(self.history.drawn_key(each.design), []).append(
                f"{each.command}: {standing.finding.verdict}, after {counted(len(standing.trials), 'trial')}."
            )
        return found

    @cached_property
    def _rows(self) -> dict[DesignKey, int]:
        return {self.history.drawn_key(row.params): index for index, row in enumerate(self.shown)}

    def row_of(self, params: Mapping[str, Any]) -> int | None:
        """A design's place among those `shown`, which links a mark in a figure to it."""
        return self._rows.get(self.history.drawn_key(params))


def values_of(rows: list[Row], output: str) -> Array:
    """That output of each row; NaN where it has none."""
    return np.array([row.outputs.get(output, np.nan) for row in rows], dtype=float)


def objectives_of(rows: list[Row], problem: Problem) -> Array:
    """(rows, objectives), minimised."""
    return np.array([output.sign * values_of(rows, output.name) for output in problem.objectives]).T


def pass_on_interruption(error: BaseException) -> None:
    """Raise the SystemExit or KeyboardInterrupt behind an error, if there is one.

    A signal's exception that is raised inside compiled code comes out of it as a SystemError, which
    `except Exception` would take for a failure of the model.
    """
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, SystemExit | KeyboardInterrupt):
            raise cause from None
        cause = cause.__cause__ or cause.__context__
