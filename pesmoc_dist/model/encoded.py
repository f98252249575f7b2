"""The history as arrays: designs on the unit cube, and objectives minimised."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any, NamedTuple

import moocore
import numpy as np

from pesmoc_dist.history.designs import Design, Designs, coarse_tasks, designs_of, fine_tasks
from pesmoc_dist.history.evaluations import DesignKey, History, source_of
from pesmoc_dist.history.readings import FINE, Source
from pesmoc_dist.history.related import related_source, study_history
from pesmoc_dist.numerics import Array, Indices, Mask
from pesmoc_dist.numerics.moves import row_keys
from pesmoc_dist.problem import Problem

GOLDEN_RATIO = (1 + math.sqrt(5)) / 2
MOST_DESIGNS = 100  # that seed searches, and that EP weighs as rivals of a Pareto set


class Measurement(NamedTuple):
    """One output of one task: something that the search can ask for."""

    task: str
    output: int  # among the measured outputs
    source: Source


class Encoder:
    """Remembers each design's point in its setting, and whether it lies within the space."""

    def __init__(self, problem: Problem) -> None:
        self.space = problem.trial_space
        self._known: dict[DesignKey, tuple[Array, bool]] = {}
        self._related: tuple[object, dict[str, EncodedHistory]] = {}, {}

    def related(self, history: History) -> dict[str, EncodedHistory]:
        """Each related study, by its name as a source."""
        if self._related[0] != history.related:
            studies = {name: study_history(rows, history.problem) for name, rows in history.related.items()}
            encoded = {
                related_source(name): EncodedHistory(study.problem, designs_of(study), self)
                for name, study in studies.items()
            }
            self._related = dict(history.related), encoded
        return self._related[1]

    def __call__(self, key: DesignKey) -> tuple[Array, bool]:
        if key not in self._known:
            params = dict(zip(self.space.names, key, strict=True))
            self._known[key] = self.space.encode(params), self.space.space.contains(params)
        return self._known[key]


def _depth(problem: Problem, task: str) -> int:
    """How many levels of approximation lie between a task and the fine one."""
    finer = problem.tasks[task].approximates
    return 0 if finer is None else 1 + _depth(problem, finer)


class EncodedHistory:
    """A row for each design in each of its settings. `x` has the designs, and `inputs` the settings too."""

    def __init__(
        self,
        problem: Problem,
        designs: Designs,
        encoder: Encoder,
        related: dict[str, EncodedHistory] | None = None,
    ) -> None:
        self.problem, self.related = problem, related or {}
        self.by_key, self.designs = designs, list(designs.values())
        encoded = [encoder(key) for key in designs]
        self.inputs: Array = np.array([x for x, _ in encoded]).reshape(-1, problem.trial_space.dim)
        self.x = np.ascontiguousarray(self.inputs[:, : problem.space.dim])
        self.inside: Mask = np.array([inside for _, inside in encoded], dtype=bool)
        with_sd = {
            r.output for d in self.designs for each in d.readings[FINE].values() for r in each if r.variance
        }
        self.exact: Mask = np.array([o.noise.exact and with_sd.isdisjoint(o.parts) for o in problem.outputs])
        self.tasks = [name for name, task in problem.tasks.items() if task.outputs]  # those that measure
        self.limits = np.array([[output.low, output.high] for output in problem.outputs])

    @cached_property
    def values(self) -> Array:
        """(designs, outputs): as in `Design.values`, and NaN where there is none."""
        return self._values_by(FINE)

    def _values_by(self, source: Source) -> Array:
        outputs, known = self.problem.outputs, (design.values_by.get(source, {}) for design in self.designs)
        rows = [[o.sign * values.get(o.name, math.nan) for o in outputs] for values in known]
        return np.reshape(rows, (-1, len(outputs)))

    @cached_property
    def placed(self) -> Mask:
        """The rows whose whole setting is known."""
        return np.array([self.problem.trial_space.is_placed(design.params) for design in self.designs], bool)

    @cached_property
    def bare(self) -> Mask:
        """The rows that have no setting at all."""
        names = [each.name for each in self.problem.conditions.inputs]
        return np.array([design.params.keys().isdisjoint(names) for design in self.designs], bool)

    @cached_property
    def studies(self) -> list[str]:
        """The sources of these designs that are no task of this problem."""
        sources = dict.fromkeys(source for design in self.designs for source in design.readings)
        return [source for source in sources if source is not None and source not in self.problem.tasks]

    @cached_property
    def _rows(self) -> dict[bytes, int]:
        """A design's row, by the `row_keys` of its point."""
        return {key: row for row, key in enumerate(row_keys(self.x))}

    @cached_property
    def complete(self) -> Mask:
        return np.asarray(self.inside & ~np.isnan(self.values).any(1))

    @cached_property
    def violations(self) -> Array:
        """(designs, outputs): how far each reading lies outside its limits."""
        return self._violations(self.values)

    def _violations(self, values: Array) -> Array:
        return np.fmax(np.fmax(self.limits[:, 0] - values, values - self.limits[:, 1]), 0.0)

    @cached_property
    def by_merit(self) -> Indices:
        """Rows, best first: by Pareto rank among the designs that are at least as near to feasible.

        A coarse reading stands in where a design has no fine one.
        """
        if len(self.designs) == 0:
            return np.arange(0)
        values = self.values
        for task in coarse_tasks(self.problem):
            values = np.where(np.isnan(values), self._values_by(task), values)
        objectives, violations = values[:, : len(self.problem.objectives)], self._violations(values)
        breaches = np.where(violations > 0, violations.argsort(0).argsort(0) + 1, 0).max(1)
        ranks = np.column_stack([objectives.argsort(0).argsort(0), breaches])
        fronts = moocore.pareto_rank(ranks)
        return np.lexsort((-np.arange(len(ranks)), ranks[:, -1], fronts, ~self.inside))

    @cached_property
    def places(self) -> Indices:
        """Each row's place in an order that alternates between the best designs and a spread of all."""
        spread = (np.arange(len(self.designs)) * GOLDEN_RATIO) % 1.0
        return np.minimum(2 * self.by_merit.argsort(), 2 * spread.argsort().argsort() + 1)

    def rows_at(self, points: Array) -> list[int | None]:
        """Each point's row; None for a new design."""
        return [self._rows.get(key) for key in row_keys(points)]

    def params_at(self, point: Array) -> dict[str, Any]:
        """The design at a point; to the last digit as it was, if it has been seen before."""
        row = self.rows_at(point[None])[0]
        if row is not None and self.inside[row]:
            return self.problem.trial_space.drawn(self.designs[row].params)
        return self.problem.space.decode(point)

    def design_at(self, point: Array) -> Design:
        """The same with all that is known of it."""
        row = self.rows_at(point[None])[0]
        return self.designs[row] if row is not None and self.inside[row] else Design(self.params_at(point))

    def leading_designs(self, among: Mask, count: int = MOST_DESIGNS) -> Indices:
        return self.by_merit[among[self.by_merit]][:count]

    @cached_property
    def measurements(self) -> list[Measurement]:
        """First the measured outputs themselves, and then the coarse ones, coarsest first."""
        problem, tasks = self.problem, self.problem.tasks
        names = [output.name for output in problem.measured]
        fine = {name: task for task in fine_tasks(problem) for name in tasks[task].outputs}
        pairs = [(fine[name], name) for name in names]
        for task in sorted(coarse_tasks(problem), key=lambda t: (-_depth(problem, t), tasks[t].cost or 0)):
            pairs += [(task, name) for name in tasks[task].outputs]
        return [Measurement(task, names.index(name), source_of(task, problem)) for task, name in pairs]

    @cached_property
    def task_measurements(self) -> Mask:
        """(tasks, measurements): which of `self.tasks` makes which."""
        return np.array([[task == each.task for each in self.measurements] for task in self.tasks])

    def pending(self, among: Mask) -> tuple[Array, ...]:
        """Per measurement, where asking again adds nothing: it is awaited (`among` these) or has failed."""
        points, problem = {}, self.problem
        for task in self.tasks:
            coarse = problem.tasks[task].approximates is not None
            awaited = np.flatnonzero((among | coarse) & [d.awaits(task, problem) for d in self.designs])
            failed = self.leading_designs(np.array([d.has_failed(task, problem) for d in self.designs]))
            points[task] = self.inputs[np.concatenate([awaited, failed])]
        return tuple(points[each.task] for each in self.measurements)

    def without_data(self) -> list[str]:
        """The measured outputs that have no fine reading yet."""
        columns = zip(self.problem.outputs, self.values.T, strict=True)
        return [
            output.name for output, column in columns if output.formula is None and np.isnan(column).all()
        ]
